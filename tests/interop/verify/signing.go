package verify

import (
	"encoding/base64"
	"maps"
	"reflect"
	"slices"
	"time"
)

var (
	isID     = matches(id)
	isKind   = func(v any) bool { return placeOf(v) >= 0 }
	isSSHKey = func(v any) bool { _, ok := parseSSHKey(v); return ok }
	isSteps  = arrayOf(closed(map[string]form{
		"type": isID, "subject": isSubject, "data": func(any) bool { return true }, "after?": isHash,
		"names?": func(v any) bool { return is[object](v) && len(v.(object)) > 0 },
	}))
	signingForms = map[string]form{
		"signing_key.added": closed(map[string]form{
			"key": isSSHKey, "operator": isID, "role": is[string], "only?": arrayOf(isKind), "label": is[string],
		}),
		"signing.enabled": closed(map[string]form{"keys": is[[]any], "recovery_key": isKey}),
		"signing.quorum_set": closed(map[string]form{
			"kind": isKind, "signers": isInteger, "requester_counts": is[bool], "reason?": is[string],
		}),
		"proposal.made": closed(map[string]form{"claim": closed(map[string]form{
			"kind": matches(`operator\.action`), "ledger": isVkey, "after": isHash, "requester": isActor,
			"nonce": isID, "expires_at": isTime, "steps": isSteps,
		})}),
		"proposal.extended": closed(map[string]form{"steps": isSteps}),
		"proposal.signed": closed(map[string]form{
			"operator?": isID, "signature": func(v any) bool { _, ok := parseSSHSignature(v); return ok },
		}),
	}
)

type signingKey struct {
	*sshKey
	owner string
	// ceiling is the highest role in which the key of a provider's account signs.
	ceiling role
	// only is nil unless the key is a pipeline's.
	only  []any
	ended bool
}

type signing struct {
	facts
	isOn bool
	// after is what a new claim has as its `after`, and decisions is that for a step on each matter.
	after     string
	decisions map[string]any
	keys      map[string]*signingKey
	quorums   map[string]quorum
	proposals map[string]*proposal
	running   *run
}

// A run is a complete proposal whose steps are being made.
type run struct {
	*proposal
	kinds []string
	left  []any
}

func newSigning() *signing {
	known := facts{
		accounts: map[string]account{}, owners: object{}, modes: object{}, custody: object{},
		providers: object{}, listed: map[string]bool{},
	}
	return &signing{
		facts: known, decisions: object{}, keys: map[string]*signingKey{}, quorums: map[string]quorum{},
		proposals: map[string]*proposal{},
	}
}

// applySigning checks an entry against the rules of operators' signatures, and names the first that fails.
func (s *state) applySigning(e entry, link string) (rule string) {
	g := s.signing
	if rule = g.admit(e); rule != "" {
		return rule
	}
	switch e.kind {
	case "signing_key.added":
		rule = s.addKey(e)
	case "signing_key.removed":
		rule = g.removeKey(e)
	case "signing.enabled":
		rule = g.enable(e, s.recovery)
	case "signing.quorum_set":
		rule = g.setQuorum(e)
	case "proposal.made":
		rule = g.propose(e, s.keys[0])
	case "proposal.extended", "proposal.signed", "proposal.rejected":
		rule = g.advance(e, s.recovery)
	}
	switch e.kind {
	case "ledger.created", "ledger.recovered", "clock.corrected", "signing.enabled", "signing.quorum_set":
		g.after = link
	}
	if matter := e.matter(); g.isOn && matter != "" {
		g.decisions[matter] = link
	}
	g.note(e)
	for _, key := range g.keys {
		key.ceiling = min(key.ceiling, g.accounts[key.owner].role)
		key.ended = key.ended || key.ceiling == 0
	}
	return rule
}

// admit refuses a grant that is not the next step of the running proposal.
func (g *signing) admit(e entry) (rule string) {
	kind := g.kindOf(e)
	mustBeSigned := kind != "" && (g.isOn || e.kind == "signing_key.added" || e.kind == "signing.enabled")
	switch {
	case !mustBeSigned || e.isByOperator():
	case g.othersMayWrite(e):
		mustBeSigned = false
	case e.actor == "system:console":
		return "console-writes-fixed-types"
	default:
		return "actor-has-role"
	}
	if r := g.running; r != nil {
		step := entryOf(r.left[0])
		step.actor, step.at = text(r.claim["requester"]), e.at
		isJudged := kind == "" || e.kind == "signing_key.added" || slices.Contains(r.kinds, kind)
		if reflect.DeepEqual(step, e) && e.at < text(r.claim["expires_at"]) && isJudged {
			if r.left = r.left[1:]; len(r.left) == 0 {
				g.running = nil
			}
			return ""
		}
		if e.actor != "system:console" || e.kind != "access.withdrawn" && !g.listed[e.subject] {
			g.running = nil
		}
	}
	if mustBeSigned {
		return "grant-is-signed"
	}
	return ""
}

// keyIn reads the data of a `signing_key.added`. It is nil if the key is malformed.
func keyIn(data any) *signingKey {
	key, ok := parseSSHKey(field(data, "key"))
	if !ok {
		return nil
	}
	return &signingKey{key, text(field(data, "operator")), roleOf(field(data, "role")), list(field(data, "only")), false}
}

func (s *state) addKey(e entry) (rule string) {
	g, key := s.signing, keyIn(e.data)
	switch role := g.accounts[key.owner].role; {
	case role == 0:
		return "operator-is-active"
	case g.keys[e.id()] != nil:
		return "subject-is-new"
	case e.id() != key.id():
		return "id-from-fingerprint"
	case s.uses(key.point):
		return "keys-are-separate"
	case key.ceiling != role, key.only != nil && (len(key.only) == 0 || hasText(key.only, "signing")):
		return "signing-key-fits-owner"
	}
	g.keys[e.id()] = key
	return ""
}

func (g *signing) removeKey(e entry) (rule string) {
	switch key := g.keys[e.id()]; {
	case key == nil:
		return "subject-exists"
	case key.ended:
		return "signing-key-is-live"
	default:
		key.ended = true
		return ""
	}
}

func (g *signing) enable(e entry, recovery []byte) (rule string) {
	live := []any{}
	for _, id := range slices.Sorted(maps.Keys(g.keys)) {
		if key := g.keys[id]; !key.ended {
			live = append(live, []any{key.owner, key.text})
		}
	}
	switch {
	case g.isOn:
		return "signing-enabled-once"
	case !reflect.DeepEqual(e.data, object{"keys": live, "recovery_key": base64.StdEncoding.EncodeToString(recovery)}):
		return "signing-names-its-keys"
	}
	g.isOn = true
	return ""
}

type proposal struct {
	claim object
	// signers has the id of each key that has signed.
	signers []string
	closed  bool
}

func (p *proposal) steps() []any { return list(p.claim["steps"]) }

func (g *signing) propose(e entry, first *vkey) (rule string) {
	p := &proposal{claim: maps.Clone(field(e.data, "claim").(object))}
	at, _ := time.Parse(time.RFC3339, e.at)
	expiry, _ := time.Parse(time.RFC3339, text(p.claim["expires_at"]))
	switch {
	case g.proposals[e.subject] != nil:
		return "subject-is-new"
	case p.claim["ledger"] != first.text, p.claim["requester"] != e.actor:
		return "claim-fits-ledger"
	case !expiry.After(at):
		return "expiry-in-future"
	case expiry.Sub(at) > 7*24*time.Hour, len(p.steps()) == 0, addsTooManyKeys(p.steps()):
		return "proposal-within-limits"
	case !g.mayHave(p.steps()):
		return "signing-is-on"
	case !g.isCurrent(p):
		return "claim-is-current"
	}
	for _, other := range g.proposals {
		other.closed = other.closed || text(other.claim["expires_at"]) <= e.at
	}
	g.proposals[e.subject] = p
	return ""
}

func addsTooManyKeys(steps []any) bool {
	isOther := func(step any) bool { return field(step, "type") != "signing_key.added" }
	return len(slices.DeleteFunc(slices.Clone(steps), isOther)) > 16
}

// mayHave says whether a claim may have these steps. Until signing is on, it may only add keys and then turn it on.
func (g *signing) mayHave(steps []any) bool {
	other := slices.IndexFunc(steps, func(step any) bool { return field(step, "type") != "signing_key.added" })
	return g.isOn || other < 0 || other == len(steps)-1 && field(steps[other], "type") == "signing.enabled"
}

func (g *signing) isCurrent(p *proposal) bool {
	isStale := func(step any) bool { return field(step, "after") != g.decisions[entryOf(step).matter()] }
	return p.claim["after"] == g.after && !slices.ContainsFunc(p.steps(), isStale)
}

// advance extends, signs or rejects a proposal.
func (g *signing) advance(e entry, recovery []byte) (rule string) {
	p, more := g.proposals[e.subject], list(field(e.data, "steps"))
	switch {
	case p == nil:
		return "subject-exists"
	case p.closed || e.at >= text(p.claim["expires_at"]):
		return "proposal-is-open"
	case e.kind == "proposal.signed":
		return g.sign(e, p, recovery)
	case e.kind == "proposal.rejected":
		p.closed = true
	case p.claim["requester"] != e.actor:
		return "claim-fits-ledger"
	case len(p.signers) > 0, len(more) == 0, addsTooManyKeys(slices.Concat(p.steps(), more)):
		return "proposal-within-limits"
	case !g.mayHave(slices.Concat(p.steps(), more)):
		return "signing-is-on"
	default:
		p.claim["steps"] = slices.Concat(p.steps(), more)
	}
	return ""
}

func (g *signing) sign(e entry, p *proposal, recovery []byte) (rule string) {
	signature, _ := parseSSHSignature(field(e.data, "signature"))
	id, message := signature.key.id(), Canonical(p.claim)
	// The recovery key has no owner, and the console writes its entry.
	key, owner, actor := g.keys[id], "", "system:console"
	isRecovery := id == idOf(recovery)
	if key == nil && !isRecovery {
		key = p.newKey(id)
	}
	if key != nil {
		owner, actor = key.owner, "operator:"+key.owner
	}
	switch {
	case !g.isCurrent(p):
		return "claim-is-current"
	case e.id() != idOf(message):
		return "id-from-fingerprint"
	case isRecovery && signature.key.kind != sshEd25519,
		!isRecovery && (key == nil || key.ended || key.text != signature.key.text):
		return "signing-key-is-live"
	case text(field(e.data, "operator")) != owner, !signature.holds(message):
		return "proposal-signature"
	case e.actor != actor:
		return "actor-has-role"
	}
	before, hasSigned := g.seats(p), slices.Contains(p.signers, id)
	p.signers = append(p.signers, id)
	if countsOnce := isRecovery || p.newKey(id) != nil; countsOnce && hasSigned || !countsOnce && len(g.seats(p)) == len(before) {
		return "signature-counts"
	}
	if g.isComplete(p, idOf(recovery)) {
		p.closed, g.running = true, &run{p, g.kindsOf(p), p.steps()}
	}
	return ""
}
