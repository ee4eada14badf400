package verify

import (
	"cmp"
	"slices"
	"strings"
)

type quorum struct {
	signers         int
	requesterCounts bool
}

var defaultQuorum = quorum{1, true}

// people is how many people the quorum takes.
func (q quorum) people() int {
	if q.requesterCounts {
		return q.signers
	}
	return q.signers + 1
}

func (g *signing) quorumOf(kind string) quorum {
	if kind != "signing" {
		return cmp.Or(g.quorums[kind], defaultQuorum)
	}
	strictest := defaultQuorum
	for _, q := range g.quorums {
		strictest.signers = max(strictest.signers, q.people())
	}
	return strictest
}

func (g *signing) setQuorum(e entry) (rule string) {
	kind := text(field(e.data, "kind"))
	next := quorum{int(number(field(e.data, "signers"))), field(e.data, "requester_counts") == true}
	admins := map[string]bool{}
	for _, key := range g.keys {
		if !key.ended && key.only == nil && g.signingRole(key) == adminRole {
			admins[key.owner] = true
		}
	}
	switch {
	case !g.isOn:
		return "signing-is-on"
	case next.signers == 0, next.people() > max(cmp.Or(g.quorums[kind], defaultQuorum).people(), len(admins)):
		return "quorum-is-reachable"
	}
	g.quorums[kind] = next
	return ""
}

func (g *signing) signingRole(key *signingKey) role {
	if owner := g.accounts[key.owner]; owner.provider == "" {
		return owner.role
	}
	return key.ceiling
}

// kindsOf lists the kinds of the steps that would be grants now.
func (g *signing) kindsOf(p *proposal) (kinds []string) {
	for _, step := range p.steps() {
		e := entryOf(step)
		if kind := g.kindOf(e); kind != "" && (g.isOn || e.kind != "signing_key.added") && !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}

// newKeys lists the keys that the claim adds.
func (p *proposal) newKeys() (keys []*signingKey) {
	for _, step := range p.steps() {
		if key := keyIn(field(step, "data")); key != nil && field(step, "type") == "signing_key.added" {
			keys = append(keys, key)
		}
	}
	return keys
}

// newKey is the first key with this id that the claim adds, or nil.
func (p *proposal) newKey(id string) *signingKey {
	for _, key := range p.newKeys() {
		if key.id() == id {
			return key
		}
	}
	return nil
}

// A seat is a person's place in a proposal. Its kind is empty for the requester's.
type seat struct{ kind, person string }

// seats are those that the proposal's signatures give now.
func (g *signing) seats(p *proposal) map[seat]bool {
	seats, kinds := map[seat]bool{}, g.kindsOf(p)
	actor, requester, _ := strings.Cut(text(p.claim["requester"]), ":")
	if actor == "api_key" {
		requester = text(g.owners[requester])
	}
	for _, id := range p.signers {
		key := cmp.Or(p.newKey(id), g.keys[id])
		if key == nil || key.ended || g.isOn && p.newKey(id) != nil ||
			key.only != nil && slices.ContainsFunc(kinds, func(kind string) bool { return !hasText(key.only, kind) }) {
			continue
		}
		if key.owner == requester {
			seats[seat{"", requester}] = true
		}
		role := g.signingRole(key)
		isForAnother := func(step any) bool {
			data := field(step, "data")
			return field(step, "type") == "api_key.created" &&
				(field(data, "operator") != key.owner || roleOf(field(data, "role")) > role)
		}
		for _, kind := range kinds {
			q := g.quorumOf(kind)
			hasRole := role >= grants[placeOf(kind)].role || kind == "api_keys" && !slices.ContainsFunc(p.steps(), isForAnother)
			if hasRole && (q.requesterCounts || key.owner != requester) && (key.only == nil || q == defaultQuorum) {
				seats[seat{kind, key.owner}] = true
			}
		}
	}
	return seats
}

func (g *signing) isComplete(p *proposal, recoveryID string) bool {
	if slices.ContainsFunc(p.newKeys(), func(key *signingKey) bool { return !slices.Contains(p.signers, key.id()) }) {
		return false
	}
	people, kinds := map[string]int{}, g.kindsOf(p)
	for seat := range g.seats(p) {
		people[seat.kind]++
	}
	needsRequester, isMet := g.isOn && len(kinds) == 0, true
	for _, kind := range kinds {
		q := g.quorumOf(kind)
		isMet = isMet && people[kind] >= q.signers
		needsRequester = needsRequester || !q.requesterCounts || kind == "command_requests" || kind == "command_approvals"
	}
	return isMet && (!needsRequester || people[""] > 0) || slices.Contains(p.signers, recoveryID)
}
