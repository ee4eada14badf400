package interop

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"
	"lukechampine.com/blake3"

	"sigledger/interop/verify"
)

type object = map[string]any

// post makes a request as the first admin, and gives its status and its answer.
func (c *console) post(path, idempotencyKey string, body object) (status int, answer object) {
	request := must(http.NewRequest(http.MethodPost, c.URL+"/api/v1/"+path, bytes.NewReader(must(json.Marshal(body)))))
	request.Header.Set("Authorization", "Bearer "+c.APIKey)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", idempotencyKey)
	response := must(http.DefaultClient.Do(request))
	defer response.Body.Close()
	check(json.NewDecoder(response.Body).Decode(&answer))
	return response.StatusCode, answer
}

// act makes a request that needs all these signatures, and gives its answer.
func (c *console) act(path string, body object, signers ...*signer) object {
	c.t.Helper()
	key := rand.Text()
	for _, signer := range signers {
		status, refusal := c.post(path, key, body)
		if status != http.StatusPreconditionRequired {
			c.t.Fatalf("%s asks for no signature of %s: %v", path, signer.operator, refusal)
		}
		proposal := refusal["unsigned"].(object)["proposal"].(object)
		signatures := object{"signatures": []string{signer.sign([]byte(proposal["claim"].(string)))}}
		if status, answer := c.post(fmt.Sprint("proposals/", proposal["id"], "/sign"), rand.Text(), signatures); status != http.StatusOK {
			c.t.Fatalf("a signature of the form %s: %v", signer.form, answer)
		}
	}
	status, answer := c.post(path, key, body)
	if status != http.StatusCreated {
		c.t.Fatalf("%s: %v", path, answer)
	}
	return answer
}

func TestTheGoVerifierAcceptsAConsolesTwoPersonActionsInEveryForm(t *testing.T) {
	c, alice := newConsole(t).serve(), newSigner(forms[0], "alice")
	c.act("signing/enable", object{"key": object{"key": alice.line(), "name": "laptop"}}, alice)
	bob := c.act("operators", object{"name": "Bob", "role": "admin"}, alice)["id"]
	var bobs []*signer
	for _, form := range forms {
		key := newSigner(form, "bob")
		c.act("signing-keys", object{"key": key.line(), "name": "key", "operator": bob}, key, alice)
		bobs = append(bobs, key)
	}
	c.act("signing/quorums", object{"kinds": []string{"operators"}, "signers": 2}, alice)
	for n, key := range bobs {
		c.act("operators", object{"name": fmt.Sprint("Viewer ", n), "role": "viewer"}, alice, key)
	}
	if err := secondOpinion(c.export(), c.Vkey); err != nil {
		t.Fatal(err)
	}
}

// A forgery is a ledger whose key the test holds. Its admins Alice and Bob must both sign a token.
type forgery struct {
	key               ed25519.PrivateKey
	vkey, prev, after string
	now               time.Time
	lines             [][]byte
	last              map[string]int
	alice, bob        *signer
}

var blob = "blake3:" + strings.Repeat("0", 64)

func newForgery(form string) *forgery {
	public, private, err := ed25519.GenerateKey(nil)
	check(err)
	f := &forgery{
		key: private, vkey: must(note.NewEd25519VerifierKey("forged.example", public)), last: map[string]int{},
		now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), alice: newSigner(forms[0], "alice"), bob: newSigner(form, "bob"),
	}
	recovery := encode(newSigner(forms[0], "").point())
	f.add("system:console", step("ledger.created", "ledger:self", object{"origin": "forged.example", "ledger_key": f.vkey, "recovery_key": recovery}))
	f.add("system:console", newAdmin("alice"))
	f.add("operator:alice", newAdmin("bob"))
	enabled := step("signing.enabled", "ledger:self", object{"keys": [][]string{{"alice", f.alice.line()}}, "recovery_key": recovery})
	f.act(f.claim(newKey(f.alice), enabled), f.alice)
	f.act(f.claim(newKey(f.bob)), f.bob, f.alice)
	f.act(f.claim(tokensNeed(2)), f.alice)
	return f
}

func step(kind, subject string, data object) object {
	return object{"type": kind, "subject": subject, "data": data}
}

func newAdmin(id string) object {
	return step("operator.created", "operator:"+id, object{"role": "admin", "profile": blob})
}

func newKey(key *signer) object {
	data := object{"key": key.line(), "operator": key.operator, "role": "admin", "label": blob}
	return step("signing_key.added", "signing_key:"+idOf(key.point()), data)
}

func newToken() object {
	key := newSigner(forms[0], "").point()
	data := object{"key": encode(key), "uses": 1, "expires_at": "2026-01-02T00:00:00.000Z", "needs_approval": false}
	return step("token.created", "token:"+idOf(key), data)
}

func tokensNeed(signers int) object {
	return step("signing.quorum_set", "ledger:self", object{"kind": "tokens", "signers": signers, "requester_counts": true})
}

func canonical(value any) []byte {
	var plain any
	check(json.Unmarshal(must(json.Marshal(value)), &plain))
	return verify.Canonical(plain)
}

func (f *forgery) add(actor string, step object) {
	body, subject := maps.Clone(step), step["subject"].(string)
	at := f.now.Format("2006-01-02T15:04:05.000Z")
	maps.Copy(body, object{"v": 1, "index": len(f.lines), "at": at, "actor": actor, "key": strings.Split(f.vkey, "+")[1]})
	if f.prev != "" {
		body["prev"] = f.prev
	}
	if follows, ok := f.last[subject]; ok {
		body["follows"] = follows
	}
	signed := canonical(body)
	f.prev, f.last[subject] = fmt.Sprintf("%x", blake3.Sum256(signed)), len(f.lines)
	if subject == "ledger:self" {
		f.after = f.prev
	}
	signature := ed25519.Sign(f.key, append([]byte("sigledger-entry-v1\n"), signed...))
	f.lines = append(f.lines, fmt.Appendf(nil, `{"body":%s,"sig":"%s"}`, signed, encode(signature)))
}

// claim is Alice's request for these steps. It lasts an hour.
func (f *forgery) claim(steps ...object) object {
	return object{
		"kind": "operator.action", "ledger": f.vkey, "after": f.after, "requester": "operator:alice",
		"nonce": rand.Text(), "expires_at": "2026-01-01T01:00:00.000Z", "steps": steps,
	}
}

// sign appends a signature of `signed` to the proposal of `claim`.
func (f *forgery) sign(claim, signed object, by *signer) {
	data := object{"operator": by.operator, "signature": by.sign(canonical(signed))}
	f.add("operator:"+by.operator, step("proposal.signed", "proposal:"+idOf(canonical(claim)), data))
}

func (f *forgery) propose(claim object, signers ...*signer) object {
	f.add("operator:alice", step("proposal.made", "proposal:"+idOf(canonical(claim)), object{"claim": claim}))
	for _, signer := range signers {
		f.sign(claim, claim, signer)
	}
	return claim
}

func (f *forgery) act(claim object, signers ...*signer) object {
	for _, step := range f.propose(claim, signers...)["steps"].([]object) {
		f.add("operator:alice", step)
	}
	return claim
}

// expect checks that both verifiers refuse the last entry under this rule, or with none accept the ledger.
func (f *forgery) expect(t *testing.T, what, rule string) {
	t.Helper()
	text := fmt.Sprintf("forged.example\n%d\n%s\n", len(f.lines), verify.Root(f.lines))
	secret := "PRIVATE+KEY+" + strings.Join(strings.Split(f.vkey, "+")[:2], "+") + "+" + encode(append([]byte{1}, f.key.Seed()...))
	bundle := t.TempDir()
	check(os.WriteFile(filepath.Join(bundle, "checkpoint"), must(note.Sign(&note.Note{Text: text}, must(note.NewSigner(secret)))), 0o600))
	check(os.WriteFile(filepath.Join(bundle, "entries.jsonl"), append(bytes.Join(f.lines, []byte("\n")), '\n'), 0o600))

	var want, ours error
	if rule != "" {
		want = verify.Failure{Rule: rule, Index: len(f.lines) - 1}
	}
	var report struct{ Failure verify.Failure }
	said, err := product("sigledger-verify", bundle, "--key", f.vkey, "--allow", "content-missing", "--output", "json").Output()
	if check(json.Unmarshal(said, &report)); err != nil {
		ours = report.Failure
	}
	if second := secondOpinion(bundle, f.vkey); !errors.Is(second, want) || !errors.Is(ours, want) {
		t.Errorf("%s: want %v; the Go verifier says %v, and sigledger-verify %v", what, want, second, ours)
	}
}

func TestBothVerifiersCheckEveryFormOfSignature(t *testing.T) {
	for _, form := range forms {
		f := newForgery(form)
		f.act(f.claim(newToken()), f.alice, f.bob)
		f.expect(t, form, "")
		f.sign(f.propose(f.claim(newToken())), f.claim(newToken()), f.bob)
		f.expect(t, form+" of another claim", "proposal-signature")
		if f = newForgery(form); f.bob.isOnDevice() {
			f.bob.flags = 0x04
			f.propose(f.claim(newToken()), f.bob)
			f.expect(t, form+" with no touch", "proposal-signature")
		}
	}
}

func TestBothVerifiersRefuseEachForgery(t *testing.T) {
	mallory := newSigner(forms[0], "bob")
	for _, forged := range []struct {
		what, rule string
		forge      func(f *forgery)
	}{
		{"an unsigned token", "grant-is-signed", func(f *forgery) { f.add("operator:alice", newToken()) }},
		{"an unsigned admin", "grant-is-signed", func(f *forgery) { f.add("operator:alice", newAdmin("mallory")) }},
		{"the console's own token", "console-writes-fixed-types", func(f *forgery) { f.add("system:console", newToken()) }},
		{"one signature of two", "grant-is-signed", func(f *forgery) { f.act(f.claim(newToken()), f.bob) }},
		{"one person twice", "signature-counts", func(f *forgery) { f.propose(f.claim(newToken()), f.bob, f.bob) }},
		{"one person with two keys", "signature-counts", func(f *forgery) {
			f.act(f.claim(newKey(mallory)), mallory, f.alice, f.bob)
			f.propose(f.claim(newToken()), f.bob, mallory)
		}},
		{"a key that nobody endorsed", "signing-key-is-live", func(f *forgery) { f.propose(f.claim(newToken()), mallory) }},
		{"a key that endorses itself", "grant-is-signed", func(f *forgery) { f.act(f.claim(newKey(mallory)), mallory, f.alice) }},
		{"a claim for 17 keys", "proposal-within-limits", func(f *forgery) {
			f.propose(f.claim(slices.Repeat([]object{newKey(mallory)}, 17)...))
		}},
		{"a leaver's key", "signing-key-is-live", func(f *forgery) {
			f.add("operator:alice", step("operator.disabled", "operator:bob", object{}))
			f.propose(f.claim(newToken()), f.bob)
		}},
		{"a demoted signer", "signature-counts", func(f *forgery) {
			f.add("operator:alice", step("operator.role_changed", "operator:bob", object{"role": "viewer"}))
			f.propose(f.claim(newToken()), f.bob)
		}},
		{"another step than the signed one", "grant-is-signed", func(f *forgery) {
			f.propose(f.claim(newToken()), f.alice, f.bob)
			f.add("operator:alice", newToken())
		}},
		{"a reused claim", "subject-is-new", func(f *forgery) { f.propose(f.act(f.claim(newToken()), f.alice, f.bob)) }},
		{"an expired claim", "proposal-is-open", func(f *forgery) {
			claim := f.propose(f.claim(newToken()), f.alice)
			f.now = f.now.Add(time.Hour)
			f.sign(claim, claim, f.bob)
		}},
		{"an overtaken claim", "claim-is-current", func(f *forgery) {
			claim := f.claim(newToken())
			f.act(f.claim(tokensNeed(1)), f.alice, f.bob)
			f.propose(claim)
		}},
		{"another ledger's claim", "claim-fits-ledger", func(f *forgery) { f.propose(newForgery(forms[0]).claim(newToken())) }},
		{"a quorum that one admin lowers", "grant-is-signed", func(f *forgery) { f.act(f.claim(tokensNeed(1)), f.alice) }},
		{"signing that is switched off", "quorum-is-reachable", func(f *forgery) { f.act(f.claim(tokensNeed(0)), f.alice, f.bob) }},
	} {
		f := newForgery(forms[1])
		forged.forge(f)
		f.expect(t, forged.what, forged.rule)
	}
}
