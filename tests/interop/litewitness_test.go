package interop

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

// tool is a command for one of the tools in go.mod. It is run directly, so that it can be stopped.
func tool(t *testing.T, name string, args ...string) *exec.Cmd {
	return exec.Command(strings.TrimSpace(string(run(t, exec.Command("go", "tool", "-n", name)))), args...)
}

// sshAgent serves a new key on a socket of the test's own.
func sshAgent(t *testing.T) (socket, fingerprint string) {
	// A socket's path must be shorter than t.TempDir makes it.
	dir := must(os.MkdirTemp("", "agent"))
	listener := must(net.Listen("unix", filepath.Join(dir, "socket")))
	t.Cleanup(func() {
		listener.Close()
		os.RemoveAll(dir)
	})
	public, private, err := ed25519.GenerateKey(nil)
	check(err)
	keys := agent.NewKeyring()
	check(keys.Add(agent.AddedKey{PrivateKey: private}))
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go agent.ServeAgent(keys, conn)
		}
	}()
	return listener.Addr().String(), ssh.FingerprintSHA256(must(ssh.NewPublicKey(public)))
}

// litewitness starts one that knows the console's key, and gives its database and a policy file for it.
func litewitness(t *testing.T, c *console) (db, policy string) {
	db = filepath.Join(t.TempDir(), "witness.db")
	run(t, tool(t, "witnessctl", "add-log", "-db", db, "-origin", c.Origin))
	run(t, tool(t, "witnessctl", "add-key", "-db", db, "-origin", c.Origin, "-key", c.Vkey))
	socket, fingerprint := sshAgent(t)
	command := tool(t, "litewitness", "-name", "witness.example/lite", "-db", db, "-ssh-agent", socket, "-key", fingerprint)

	// It does not say which port it was given, so have the system pick one first.
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	address := free.Addr().String()
	free.Close()
	command.Args = append(command.Args, "-listen", address)
	witness := start(t, command)
	witness.waitUntil("litewitness to listen", func() bool {
		return strings.Contains(witness.output(), "listening") && get("http://"+address) != nil
	})
	vkey := regexp.MustCompile(`vkey="?([^"\s]+)`).FindStringSubmatch(witness.output())[1]

	policy = filepath.Join(t.TempDir(), "policy")
	check(os.WriteFile(policy, fmt.Appendf(nil, "witness lite %s http://%s\nquorum lite\n", vkey, address), 0o600))
	return db, policy
}

// verifyAnchored waits until the ledger and then an export verify under the policy, which demands
// that the witness cosigned every entry.
func (c *console) verifyAnchored(policy string) {
	c.t.Helper()
	size := strconv.Itoa(c.size())
	c.waitUntil("a cosignature at size "+size, func() bool {
		var items []struct{ Checkpoint string }
		json.Unmarshal(get(c.URL+"/log/witnessed/"+size), &items)
		return len(items) > 0 && strings.Split(items[0].Checkpoint, "\n")[1] == size
	})
	for _, source := range []string{c.URL, c.export()} {
		run(c.t, c.client("sigledger-verify", source, "--key", c.Vkey, "--witness-policy", policy, "--strict"))
	}
}

func TestLitewitnessCosignsForTheConsole(t *testing.T) {
	c := newConsole(t)
	db, policy := litewitness(t, c)
	c.serve("--witness-policy", policy)
	for _, size := range []int{20, 300} {
		c.growTo(size)
		c.verifyAnchored(policy)
	}
	bundle := c.export()
	check(os.RemoveAll(filepath.Join(bundle, "witnessed")))
	said, _ := product("sigledger-verify", bundle, "--key", c.Vkey, "--witness-policy", policy).Output()
	if !strings.Contains(string(said), "witness-quorum") {
		t.Fatalf("with no cosignature, the policy must fail:\n%s", said)
	}

	// The overlap keeps it cosigning while it knows only the old key.
	next := c.rotate(3600)
	c.verifyAnchored(policy)
	run(t, tool(t, "witnessctl", "add-key", "-db", db, "-origin", c.Origin, "-key", next))
	run(t, tool(t, "witnessctl", "del-key", "-db", db, "-origin", c.Origin, "-key", c.Vkey))
	c.record("0")
	c.verifyAnchored(policy)
}
