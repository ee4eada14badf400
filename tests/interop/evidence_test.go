package interop

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"sigledger/interop/verify"
)

func read(path ...string) []byte { return must(os.ReadFile(filepath.Join(path...))) }

func secondOpinion(bundle, vkey string) error {
	return verify.Bundle(read(bundle, "entries.jsonl"), read(bundle, "checkpoint"), strings.TrimSpace(vkey))
}

func TestTheGoVerifierAcceptsTheDemoAndNoChangedEntry(t *testing.T) {
	dir := t.TempDir()
	run(t, product("sigledger", "demo", "--dir", dir))
	bundle, vkey := filepath.Join(dir, "evidence"), strings.TrimSpace(string(read(dir, "ledger.vkey")))
	if err := secondOpinion(bundle, vkey); err != nil {
		t.Fatal(err)
	}
	entries := read(bundle, "entries.jsonl")
	changed := bytes.Replace(entries, []byte(`"seq":1,`), []byte(`"seq":2,`), 1)
	if verify.Bundle(changed, read(bundle, "checkpoint"), vkey) == nil {
		t.Fatal("it accepts a changed claim")
	}
}

func TestTheGoVerifierAcceptsTheFrozenFixtures(t *testing.T) {
	keys := must(filepath.Glob("../fixtures/*/ledger.vkey"))
	if len(keys) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, key := range keys {
		if err := secondOpinion(filepath.Join(key, "../evidence"), string(read(key))); err != nil {
			t.Errorf("%s: %v", key, err)
		}
	}
}

func TestTheGoVerifierFollowsAConsolesRotationsFromEveryKey(t *testing.T) {
	c := newConsole(t).serve()
	keys := []string{c.Vkey}
	for _, overlap := range []int{3600, 0, 3600} {
		keys = append(keys, c.rotate(overlap))
		endsWithRotation := c.export("--size", fmt.Sprint(c.size()))
		for _, bundle := range []string{endsWithRotation, c.export()} {
			for n, key := range keys {
				if err := secondOpinion(bundle, key); err != nil {
					t.Errorf("under key %d of %d: %v", n, len(keys), err)
				}
			}
		}
	}
}

func TestTheConsoleSpellsAnyJSONAsTheGoVerifierDoes(t *testing.T) {
	c := newConsole(t).serve()
	data := []string{`{"\ufb33":[1.0,1E-7,-0.0],"\ud83d\ude00":"\u2028\u001F\/"}`}
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		var fields []string
		for n := range 400 {
			// Every exponent, and most of all those where fractions have few bits and can tie.
			exponent := 53 - random.IntN([]int{8, 80, 1127}[n%3])
			key := verify.Canonical(fmt.Sprintf("%c.%d", random.Int32N(1<<(1+n%17)), n))
			fields = append(fields, fmt.Sprintf("%s:%s", key, strconv.FormatFloat(math.Ldexp(random.Float64(), exponent), 'e', -1, 64)))
		}
		data = append(data, "{"+strings.Join(fields, ",")+"}")
	}
	c.record(data...)
	if err := secondOpinion(c.export(), c.Vkey); err != nil {
		t.Fatal(err)
	}
}
