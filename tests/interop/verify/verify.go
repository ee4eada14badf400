// Package verify is a second opinion on a ledger, written from docs/ alone. It checks the envelope of
// each entry, the signature and origin of each statement, the ledger's keys, operators' signatures,
// the tree and the checkpoint. It does not know the other types' rules, and reads no blob or
// cosignature.
package verify

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"lukechampine.com/blake3"
)

const maxEntry = 65535

// ErrUndecided means that the evidence could not be judged.
var ErrUndecided = errors.New("undecided")

// A Failure names the rule that the evidence breaks.
type Failure struct {
	Rule string
	// Index is that of the entry, or -1 for the evidence as a whole.
	Index int
}

func (f Failure) Error() string { return fmt.Sprintf("%s fails at index %d", f.Rule, f.Index) }

// Bundle judges a bundle's `entries.jsonl` and `checkpoint`, as exported, under a trusted vkey.
// The error is a Failure or ErrUndecided.
func Bundle(entries, signed []byte, trusted string) error {
	key, ok := parseVkey(trusted)
	if !ok {
		return fmt.Errorf("%w: the trusted key is not a vkey", ErrUndecided)
	}
	head, ok := parseCheckpoint(signed)
	if !ok {
		return Failure{"checkpoint-format", -1}
	}
	lines := bytes.FieldsFunc(entries, func(r rune) bool { return r == '\n' })
	whole := ""
	switch {
	case head.N != int64(len(lines)):
		whole = "tree-size"
	case head.Hash != Root(lines):
		whole = "tree-root"
	case head.N == 0:
		whole = "genesis-first"
	}

	s := state{keys: []*vkey{key}, last: map[any]any{}, lines: lines, signing: newSigning()}
	for index, line := range lines {
		rule := s.apply(index, line)
		if rule == newer && whole == "" {
			return fmt.Errorf("%w: entry %d is of a newer version", ErrUndecided, index)
		} else if rule == newer {
			return Failure{whole, -1}
		} else if rule != "" {
			return Failure{rule, index}
		}
	}
	byTrusted := head.signedBy(key)
	known := slices.ContainsFunc(s.keys, func(k *vkey) bool { return k.text == trusted })
	if !known && byTrusted == "" {
		return Failure{"entry-key", 0}
	}
	if !known || byTrusted == "checkpoint-signature" {
		return Failure{byTrusted, -1}
	}
	if rule := cmp.Or(head.signedBy(s.inForce()), whole); rule != "" {
		return Failure{rule, -1}
	}
	return nil
}

// newer stands in for a rule when an entry is of a later format.
const newer = "newer"

var (
	isEnvelope = closed(map[string]form{"body": is[object], "sig": isSignature})
	isBody     = closed(map[string]form{
		"v": func(v any) bool { return v == 1.0 }, "index": isInteger, "at": isTime, "type": is[string],
		"subject": isSubject, "actor": isActor, "data": is[object], "key": isKeyID,
		"prev?": isHash, "follows?": isInteger,
	})
	isStatement = closed(map[string]form{"claim": is[object], "key": isKey, "sig": isSignature})
	isCreation  = closed(map[string]form{"origin": is[string], "ledger_key": isVkey, "recovery_key": isKey})
	isRotation  = closed(map[string]form{"statements": is[[]any], "overlap_until": isTime, "reason?": is[string]})
	isSuccessor = closed(map[string]form{
		"kind": matches(`ledger\.succession`), "origin": is[string], "previous": isVkey, "ledger_key": isVkey,
		"recovery_key": isKey,
	})
	isHandover = closed(map[string]form{
		"kind": matches(`recovery_key\.handover`), "origin": is[string], "previous": isKey, "recovery_key": isKey,
	})
	isRecovery      = closed(map[string]form{"statements": is[[]any], "reason?": is[string]})
	isRecoveryClaim = closed(map[string]form{
		"kind": matches(`ledger\.recovery`), "origin": is[string], "size": isInteger, "ledger_key": isVkey,
		"root": isRoot, "admin": is[string],
		"abandoned?": closed(map[string]form{"origin": is[string], "size": isInteger, "root": isRoot}),
	})
)

func isRoot(v any) bool { return len(decode(v)) == 32 }

// firstOrigin is the origin at index 0, given any key of the ledger.
func firstOrigin(key *vkey) string {
	first, _, _ := strings.Cut(key.Name(), "/recovered-")
	return first
}

type state struct {
	lines    [][]byte
	keys     []*vkey
	recovery []byte
	retired  [][]byte
	at       string
	signing  *signing
	// These hold JSON values, and nil where the field must be absent.
	prev any
	last map[any]any
}

func (s *state) inForce() *vkey { return s.keys[len(s.keys)-1] }

// apply follows the steps of "Replay" in docs/reference/format.md, and names the first rule that fails.
func (s *state) apply(index int, line []byte) (rule string) {
	if len(line) > maxEntry {
		return "entry-size"
	}
	entry, ok := parseCanonical(line)
	if !ok {
		return "entry-canonical"
	}
	body := field(entry, "body")
	if !isEnvelope(entry) || !isKeyID(field(body, "key")) {
		return "entry-format"
	}
	kind, at, data := field(body, "type"), text(field(body, "at")), field(body, "data")
	if index == 0 && field(body, "key") != s.inForce().id() {
		if first, ok := parseVkey(text(field(data, "ledger_key"))); ok && first.Name() == firstOrigin(s.inForce()) {
			s.keys[0] = first
		}
	}
	signed := line[8 : len(line)-98]
	version, _ := field(body, "v").(float64)
	isNewer, signer := version > 1 && isInteger(version), s.inForce()
	if all := statements(data); kind == "ledger.recovered" && index > 0 && len(all) > 0 {
		claim := field(all[0], "claim")
		vouched := s.open(all[0]) == "" && bytes.Equal(decode(field(all[0], "key")), s.recovery)
		if next, ok := parseVkey(text(field(claim, "ledger_key"))); ok && (vouched || !isNewer) {
			signer = next
		}
	}
	switch {
	case field(body, "key") != signer.id():
		return "entry-key"
	case !signer.Verify(append([]byte("sigledger-entry-v1\n"), signed...), decode(field(entry, "sig"))):
		return "entry-signature"
	case isNewer:
		return newer
	case !isBody(body):
		return "entry-format"
	case !fits(kind, data):
		return "event-data"
	case field(body, "index") != float64(index):
		return "entry-index"
	case field(body, "prev") != s.prev:
		return "entry-prev"
	case (kind == "ledger.created") != (index == 0):
		return "genesis-first"
	case index == 0 && field(data, "ledger_key") != s.inForce().text:
		return "entry-key"
	case (kind == "clock.corrected") != (at < s.at):
		return "entry-time"
	case field(body, "follows") != s.last[field(body, "subject")]:
		return "entry-follows"
	}
	sum := blake3.Sum256(signed)
	s.prev, s.at, s.last[field(body, "subject")] = hex.EncodeToString(sum[:]), at, float64(index)

	if rule := s.applySigning(entryOf(body), text(s.prev)); rule != "" {
		return rule
	}
	for _, statement := range statements(data) {
		if rule := s.open(statement); rule != "" {
			return rule
		}
	}
	switch kind {
	case "ledger.recovered":
		return s.recover(index, statements(data)[0], signer)
	case "ledger.created":
		return s.create(data)
	case "recovery_key.rotated":
		return s.handOver(statements(data))
	case "ledger.key_rotated":
		return s.rotate(statements(data)[0])
	}
	return ""
}

// fits checks as much of an entry's data as this verifier reads.
func fits(kind, data any) bool {
	all := statements(data)
	switch {
	case slices.ContainsFunc(all, func(item any) bool { return !isStatement(item) }):
		return false
	case kind == "ledger.created":
		return isCreation(data)
	case kind == "ledger.key_rotated":
		return isRotation(data) && len(all) == 1 && isSuccessor(field(all[0], "claim"))
	case kind == "recovery_key.rotated":
		return isRecovery(data) && len(all) == 2 && isHandover(field(all[0], "claim")) && isHandover(field(all[1], "claim"))
	case kind == "ledger.recovered":
		return isRecovery(data) && len(all) == 1 && isRecoveryClaim(field(all[0], "claim"))
	}
	form, isOfSigning := signingForms[text(kind)]
	return !isOfSigning || form(data)
}

func (s *state) open(statement any) (rule string) {
	claim := field(statement, "claim")
	message := append([]byte("sigledger-statement-v1\n"), Canonical(claim)...)
	switch {
	case !holds(decode(field(statement, "key")), message, decode(field(statement, "sig"))):
		return "statement-signature"
	case field(claim, "origin") != firstOrigin(s.inForce()):
		return "statement-origin"
	}
	return ""
}

func (s *state) create(data any) (rule string) {
	s.recovery = decode(field(data, "recovery_key"))
	switch {
	case field(data, "origin") != s.inForce().Name(), firstOrigin(s.inForce()) != s.inForce().Name():
		return "key-names-origin"
	case bytes.Equal(s.recovery, s.inForce().public):
		return "keys-are-separate"
	case !strong(s.recovery):
		return "key-is-strong"
	}
	return ""
}

func (s *state) rotate(statement any) (rule string) {
	claim := field(statement, "claim")
	next, _ := parseVkey(text(field(claim, "ledger_key")))
	switch {
	case !bytes.Equal(decode(field(statement, "key")), next.public):
		return "statement-signer"
	case field(claim, "previous") != s.inForce().text, !bytes.Equal(decode(field(claim, "recovery_key")), s.recovery):
		return "statement-fits-entry"
	case next.Name() != s.inForce().Name():
		return "key-names-origin"
	}
	return s.bringIn(next)
}

func (s *state) recover(index int, statement any, next *vkey) (rule string) {
	claim := field(statement, "claim")
	lost, before := field(claim, "abandoned"), any(next.Name())
	if lost != nil {
		before = field(lost, "origin")
	}
	isOld := slices.ContainsFunc(s.keys, func(k *vkey) bool { return k.Name() == next.Name() })
	switch {
	case !bytes.Equal(decode(field(statement, "key")), s.recovery):
		return "statement-signer"
	case field(claim, "size") != float64(index), field(claim, "root") != Root(s.lines[:index]).String():
		return "recovery-continues-ledger"
	case before != s.inForce().Name(), firstOrigin(next) != firstOrigin(s.inForce()), lost != nil && isOld:
		return "key-names-origin"
	}
	return s.bringIn(next)
}

func (s *state) handOver(both []any) (rule string) {
	previous, next := field(both[0], "key"), field(both[1], "key")
	misfits := func(statement any) bool {
		claim := field(statement, "claim")
		return field(claim, "previous") != previous || field(claim, "recovery_key") != next
	}
	switch {
	case !bytes.Equal(decode(previous), s.recovery):
		return "statement-signer"
	case slices.ContainsFunc(both, misfits):
		return "statement-fits-entry"
	case s.uses(decode(next)):
		return "keys-are-separate"
	}
	s.retired, s.recovery = append(s.retired, s.recovery), decode(next)
	return ""
}

// uses says whether a key is, or was, a ledger key, the recovery key or a signing key.
func (s *state) uses(key []byte) bool {
	same := func(other []byte) bool { return bytes.Equal(key, other) }
	return same(s.recovery) || s.signing.keys[idOf(key)] != nil || slices.ContainsFunc(s.retired, same) ||
		slices.ContainsFunc(s.keys, func(k *vkey) bool { return same(k.public) })
}

func (s *state) bringIn(next *vkey) (rule string) {
	switch {
	case slices.ContainsFunc(s.keys, func(k *vkey) bool { return k.id() == next.id() }):
		return "rotation-needs-new-key"
	case s.uses(next.public):
		return "keys-are-separate"
	}
	s.keys = append(s.keys, next)
	return ""
}

func statements(data any) []any { return list(field(data, "statements")) }
