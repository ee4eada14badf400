package verify

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

var (
	roles = []any{"viewer", "analyst", "sensor_owner", "operator", "admin"}
	modes = []any{"observe", "enforce_ready", "enforced"}
)

// A role is its place in roles, counted from 1. Zero is none.
type role int

const operatorRole, adminRole role = 4, 5

func roleOf(value any) role { return role(slices.Index(roles, any(text(value))) + 1) }

type grantRow struct {
	kind  string
	role  role
	types string
}

// grants is the table under "Grants" in docs/reference/format.md, without its conditions.
var grants = []grantRow{
	{"tokens", operatorRole, "token.created"},
	{"enrollments", operatorRole, "enrollment.approved"},
	{"quarantine", operatorRole, "sensor.released"},
	{"policy", operatorRole, "policy.assigned sensor.labeled policy.signed"},
	{"enforcement", operatorRole, "enforcement.changed"},
	{"command_requests", operatorRole, "command.requested"},
	{"command_approvals", operatorRole, "command.approved output.released"},
	{"operators", adminRole, "operator.created operator.invited operator.role_changed operator.profile_changed operator.mfa_waived"},
	{"api_keys", adminRole, "api_key.created"},
	{"sso", adminRole, "provider.configured"},
	{"pins", adminRole, "policy_key.pinned license_key.pinned code_key.activated approver.named"},
	{"license", adminRole, "license.imported"},
	{"cas", adminRole, "ca.created ca.activated"},
	{"settings", adminRole, "settings.changed clock.corrected ledger.key_rotated channel.configured channel.removed"},
	{"erasure", adminRole, "blob.erased script.erased"},
	{"signing", adminRole, "signing_key.added signing.enabled signing.quorum_set recovery_key.rotated"},
}

// placeOf is a kind's place in grants, or -1.
func placeOf(kind any) int {
	return slices.IndexFunc(grants, func(row grantRow) bool { return row.kind == kind })
}

// An entry is what the rules of signing read of a body. A step has no actor or time.
type entry struct {
	kind, subject, actor, at string
	data                     any
}

func entryOf(body any) entry {
	read := func(name string) string { return text(field(body, name)) }
	return entry{read("type"), read("subject"), read("actor"), read("at"), field(body, "data")}
}

// id is the id of the entry's subject.
func (e entry) id() string { return e.subject[strings.IndexByte(e.subject, ':')+1:] }

func (e entry) isByOperator() bool {
	return strings.HasPrefix(e.actor, "operator:") || strings.HasPrefix(e.actor, "api_key:")
}

// matter is empty if the entry is on none.
func (e entry) matter() string {
	switch e.kind {
	case "sensor.quarantined", "sensor.released":
		return "quarantine " + e.subject
	case "channel.configured", "channel.removed":
		return "channel " + e.subject
	case "sensor.labeled", "approver.named", "enforcement.changed", "operator.role_changed", "operator.mfa_waived",
		"provider.configured", "settings.changed":
		return e.kind + " " + e.subject
	case "policy.assigned":
		return e.kind + " " + string(Canonical(field(e.data, "target")))
	case "ca.activated":
		return e.kind
	}
	return ""
}

type account struct {
	// role is zero once the account is disabled or deprovisioned.
	role     role
	provider string
	groups   []any
}

// facts are what the conditions of the grants, and the signers' roles, depend on.
type facts struct {
	accounts map[string]account
	// These are by id: each API key's owner, each sensor's mode, each policy key's custody, and each
	// active provider's configuration.
	owners, modes, custody, providers map[string]any
	hasCodeKey                        bool
	// listed has the subjects that the console has listed as withdrawn, and has yet to end.
	listed map[string]bool
}

// kindOf is the kind of grant that an operator's entry would be, or empty.
func (f *facts) kindOf(e entry) string {
	exempt := false
	switch e.kind {
	case "policy.signed":
		all := statements(e.data)
		exempt = len(all) > 0 && f.custody[idOf(decode(field(all[0], "key")))] == "offline"
	case "enforcement.changed":
		exempt = slices.Index(modes, any(text(field(e.data, "mode")))) > max(0, slices.Index(modes, f.modes[e.id()]))
	case "operator.role_changed":
		next := roleOf(field(e.data, "role"))
		exempt = next > 0 && next < f.accounts[e.id()].role
	case "operator.profile_changed":
		exempt = f.accounts[e.id()].provider != ""
	case "operator.mfa_waived":
		exempt = field(e.data, "waived") == false
	case "provider.configured":
		exempt = onlyNarrows(f.providers[e.id()], e.data)
	}
	for _, row := range grants {
		if !exempt && slices.Contains(strings.Fields(row.types), e.kind) {
			return row.kind
		}
	}
	return ""
}

// othersMayWrite says whether an entry of a grant's type may come from one who is not an operator.
func (f *facts) othersMayWrite(e entry) bool {
	byConsole, hasStatement := e.actor == "system:console", len(statements(e.data)) > 0
	switch e.kind {
	case "operator.created":
		return byConsole && len(f.accounts) == 0
	case "license_key.pinned":
		return byConsole && field(e.data, "embedded") == true
	case "code_key.activated":
		return byConsole && !hasStatement && !f.hasCodeKey
	case "command.approved", "output.released":
		return hasStatement && e.actor == "approver:"+idOf(decode(field(statements(e.data)[0], "key")))
	}
	return false
}

func onlyNarrows(old, next any) bool {
	same := func(name string) bool { return reflect.DeepEqual(field(old, name), field(next, name)) }
	widens := func(grant any) bool {
		return !slices.ContainsFunc(list(field(old, "grants")), func(had any) bool {
			role := roleOf(field(had, "role"))
			isNew := func(label any) bool { return !hasText(list(field(had, "labels")), label) }
			return text(field(had, "group")) == field(grant, "group") && role >= roleOf(field(grant, "role")) &&
				(role >= operatorRole || !slices.ContainsFunc(list(field(grant, "labels")), isNew))
		})
	}
	return old != nil && !reflect.DeepEqual(old, next) && same("name") && same("settings") &&
		number(field(next, "lease_seconds")) <= number(field(old, "lease_seconds")) &&
		!slices.ContainsFunc(list(field(next, "grants")), widens)
}

func hasText(items []any, value any) bool { return slices.Contains(items, any(text(value))) }

// note applies an entry's effects.
func (f *facts) note(e entry) {
	id, granted := e.id(), field(e.data, "granted")
	known := f.accounts[id]
	delete(f.listed, e.subject)
	switch e.kind {
	case "operator.created", "operator.role_changed":
		f.accounts[id] = account{role: roleOf(field(e.data, "role")), provider: known.provider}
	case "operator.provisioned", "operator.groups_changed":
		provider := cmp.Or(text(field(e.data, "provider")), known.provider, "unknown")
		f.accounts[id] = account{roleOf(field(granted, "role")), provider, list(field(granted, "groups"))}
	case "operator.disabled", "operator.deprovisioned":
		f.accounts[id] = account{provider: known.provider}
	case "provider.configured":
		f.providers[id] = e.data
		f.regrant(id, list(field(e.data, "grants")))
	case "provider.removed":
		delete(f.providers, id)
		f.regrant(id, nil)
	case "api_key.created":
		f.owners[id] = text(field(e.data, "operator"))
	case "enforcement.changed":
		f.modes[id] = text(field(e.data, "mode"))
	case "policy_key.pinned":
		f.custody[id] = text(field(e.data, "custody"))
	case "code_key.activated":
		f.hasCodeKey = true
	case "ledger.recovered":
		f.hasCodeKey = false
		clear(f.providers)
	case "access.withdrawn":
		for _, subject := range list(field(e.data, "ends")) {
			f.listed[text(subject)] = true
		}
	}
}

// regrant gives each account of a provider the highest role that its groups still have.
func (f *facts) regrant(provider string, grants []any) {
	for id, old := range f.accounts {
		if old.provider != provider {
			continue
		}
		next := account{provider: provider}
		for _, grant := range grants {
			if group := field(grant, "group"); hasText(old.groups, group) {
				next.role, next.groups = max(next.role, roleOf(field(grant, "role"))), append(next.groups, group)
			}
		}
		f.accounts[id] = next
	}
}
