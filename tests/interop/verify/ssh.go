package verify

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	sshEd25519  = "ssh-ed25519"
	sshP256     = "ecdsa-sha2-nistp256"
	skEd25519   = "sk-ssh-ed25519@openssh.com"
	skP256      = "sk-ecdsa-sha2-nistp256@openssh.com"
	webauthn    = "webauthn-" + skP256
	sshsigMagic = "SSHSIG"
)

var (
	isApplication = matches(`[\x21-\x7e]{1,255}`)
	// terms are the namespace, the reserved field and the hash of every signature.
	terms = Fields([]byte("sigledger"), nil, []byte("sha512"))
)

// Fields writes each part after its length, as the SSH protocol does.
func Fields(parts ...[]byte) (out []byte) {
	for _, part := range parts {
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(part))), part...)
	}
	return out
}

// A reader takes fields from the front of its bytes. Once one is missing, it gives only empty ones.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) take(size uint64) (taken []byte) {
	if r.failed = r.failed || size > uint64(len(r.rest)); !r.failed {
		taken, r.rest = r.rest[:size], r.rest[size:]
	}
	return taken
}

func (r *reader) field() []byte {
	if size := r.take(4); !r.failed {
		return r.take(uint64(binary.BigEndian.Uint32(size)))
	}
	return nil
}

func (r *reader) expect(want []byte) {
	r.failed = !bytes.Equal(r.take(uint64(len(want))), want) || r.failed
}

// number reads a positive number in its shortest form.
func (r *reader) number() *big.Int {
	raw := r.field()
	value := new(big.Int).SetBytes(raw)
	r.failed = r.failed || len(raw) != value.BitLen()/8+1
	return value
}

func (r *reader) done() bool { return !r.failed && len(r.rest) == 0 }

type sshKey struct {
	// text is the key as an entry has it.
	text, kind         string
	point, application []byte
	// p256 is nil for an Ed25519 key.
	p256 *ecdsa.PublicKey
}

func readSSHKey(raw []byte) (*sshKey, bool) {
	r := reader{rest: raw}
	key := &sshKey{kind: string(r.field())}
	key.text = key.kind + " " + base64.StdEncoding.EncodeToString(raw)
	ok := false
	switch key.kind {
	case sshEd25519, skEd25519:
		key.point = r.field()
		ok = strong(key.point)
	case sshP256, skP256:
		r.expect(Fields([]byte("nistp256")))
		key.point = r.field()
		parsed, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), key.point)
		key.p256, ok = parsed, err == nil
	}
	if strings.HasPrefix(key.kind, "sk-") {
		key.application = r.field()
		ok = ok && isApplication(string(key.application))
	}
	return key, ok && r.done()
}

func parseSSHKey(value any) (*sshKey, bool) {
	_, encoded, _ := strings.Cut(text(value), " ")
	key, ok := readSSHKey(decode(encoded))
	return key, ok && key.text == value
}

func (k *sshKey) id() string { return idOf(k.point) }

type sshSignature struct {
	key   *sshKey
	inner []byte
}

func parseSSHSignature(value any) (sshSignature, bool) {
	r := reader{rest: decode(value)}
	r.expect([]byte(sshsigMagic + "\x00\x00\x00\x01"))
	key, ok := readSSHKey(r.field())
	r.expect(terms)
	inner := r.field()
	return sshSignature{key, inner}, ok && r.done()
}

// holds follows "SSH keys and signatures" in docs/reference/format.md.
func (s sshSignature) holds(message []byte) bool {
	digest := sha512.Sum512(message)
	signed := slices.Concat([]byte(sshsigMagic), terms, Fields(digest[:]))
	r := reader{rest: s.inner}
	form, raw := string(r.field()), r.field()
	if form != s.key.kind && (form != webauthn || s.key.kind != skP256) {
		return false
	}
	if s.key.application != nil {
		flagsAndCounter := r.take(5)
		if r.failed || flagsAndCounter[0]&0x01 == 0 {
			return false
		}
		var extensions []byte
		if form == webauthn {
			origin, client := r.field(), r.field()
			extensions = r.field()
			challenge, flags := base64.RawURLEncoding.EncodeToString(signed), flagsAndCounter[0]
			start := fmt.Appendf(nil, `{"type":"webauthn.get","challenge":"%s","origin":"%s"`, challenge, origin)
			if !bytes.HasPrefix(client, start) || !utf8.Valid(origin) || bytes.ContainsAny(origin, "\"\x00") ||
				flags&0x40 != 0 || (flags&0x80 != 0) != (len(extensions) > 0) {
				return false
			}
			signed = client
		}
		application, hashed := sha256.Sum256(s.key.application), sha256.Sum256(signed)
		signed = slices.Concat(application[:], flagsAndCounter, extensions, hashed[:])
	}
	if s.key.p256 == nil {
		return r.done() && holds(s.key.point, signed, raw)
	}
	numbers, hashed := reader{rest: raw}, sha256.Sum256(signed)
	first, second := numbers.number(), numbers.number()
	return r.done() && numbers.done() && ecdsa.Verify(s.key.p256, hashed[:], first, second)
}
