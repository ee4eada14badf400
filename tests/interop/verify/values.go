package verify

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A form says whether a JSON value is one of the values of docs/reference/format.md.
type form func(value any) bool

const id = `[A-Za-z0-9._-]{1,128}`

var (
	isKeyID     = matches(`[0-9a-f]{8}`)
	isHash      = matches(`[0-9a-f]{64}`)
	isSubject   = matches(id + `:` + id)
	isActor     = matches(`system:console|(operator|api_key|sensor|approver):` + id)
	isKey       = isBase64(32)
	isSignature = isBase64(64)
)

// closed is the form of an object with exactly these fields. A name that ends in ? may be absent.
func closed(fields map[string]form) form {
	return func(value any) bool {
		found, ok := value.(object)
		known := 0
		for name, fits := range fields {
			name, optional := strings.CutSuffix(name, "?")
			if field, there := found[name]; there && fits(field) {
				known++
			} else if there || !optional {
				return false
			}
		}
		return ok && known == len(found)
	}
}

func is[T any](value any) bool {
	_, ok := value.(T)
	return ok
}

func matches(pattern string) form {
	whole := regexp.MustCompile(`^(` + pattern + `)$`)
	return func(value any) bool { return whole.MatchString(text(value)) }
}

func isBase64(size int) form {
	return func(value any) bool { return len(decode(value)) == size }
}

func isInteger(value any) bool {
	number, ok := value.(float64)
	return ok && number >= 0 && number == math.Trunc(number)
}

func isTime(value any) bool {
	const layout = "2006-01-02T15:04:05.000Z"
	at, err := time.Parse(layout, text(value))
	return err == nil && at.Format(layout) == value && at.Year() >= 1970 && at.Year() <= 9998
}

// text is the value if it is a string, and otherwise empty.
func text(value any) string {
	text, _ := value.(string)
	return text
}

// decode is nil for anything but the one right spelling in base64.
func decode(value any) []byte {
	raw, err := base64.StdEncoding.DecodeString(text(value))
	if err != nil || base64.StdEncoding.EncodeToString(raw) != value {
		return nil
	}
	return raw
}

// field is nil unless the value is an object that has the field.
func field(value any, name string) any {
	fields, _ := value.(object)
	return fields[name]
}

// list is nil unless the value is an array.
func list(value any) []any {
	items, _ := value.([]any)
	return items
}

func number(value any) float64 {
	number, _ := value.(float64)
	return number
}

// arrayOf is the form of an array whose items all have one form.
func arrayOf(fits form) form {
	return func(value any) bool {
		return is[[]any](value) && !slices.ContainsFunc(list(value), func(item any) bool { return !fits(item) })
	}
}

// idOf is the first 16 hex digits of the SHA-256 of a key or a claim.
func idOf(bytes []byte) string {
	sum := sha256.Sum256(bytes)
	return hex.EncodeToString(sum[:8])
}
