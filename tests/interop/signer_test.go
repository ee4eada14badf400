package interop

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"sigledger/interop/verify"
)

// forms are the five forms of an SSH signature.
var forms = []string{
	"ssh-ed25519", "ecdsa-sha2-nistp256", "sk-ssh-ed25519@openssh.com", "sk-ecdsa-sha2-nistp256@openssh.com",
	"webauthn-sk-ecdsa-sha2-nistp256@openssh.com",
}

const site = "console.example"

// A signer is an operator's key. In software, it stands in for a security key or a passkey too.
type signer struct {
	form, operator string
	ed25519        ed25519.PrivateKey
	p256           *ecdsa.PrivateKey
	// flags are what a security key reports.
	flags byte
}

func newSigner(form, operator string) *signer {
	_, private, err := ed25519.GenerateKey(nil)
	check(err)
	return &signer{form, operator, private, must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), 0x01}
}

func (s *signer) kind() string     { return strings.TrimPrefix(s.form, "webauthn-") }
func (s *signer) isEd25519() bool  { return strings.Contains(s.form, "ed25519") }
func (s *signer) isOnDevice() bool { return strings.HasPrefix(s.kind(), "sk-") }

func (s *signer) point() []byte {
	if s.isEd25519() {
		return s.ed25519[32:]
	}
	return must(s.p256.PublicKey.Bytes())
}

func (s *signer) public() []byte {
	parts := [][]byte{[]byte(s.kind())}
	if !s.isEd25519() {
		parts = append(parts, []byte("nistp256"))
	}
	if parts = append(parts, s.point()); s.isOnDevice() {
		parts = append(parts, []byte(site))
	}
	return verify.Fields(parts...)
}

func (s *signer) line() string { return s.kind() + " " + encode(s.public()) }

// sign gives the SSHSIG of a message, in base64.
func (s *signer) sign(message []byte) string {
	terms, digest := verify.Fields([]byte("sigledger"), nil, []byte("sha512")), sha512.Sum512(message)
	signed := slices.Concat([]byte("SSHSIG"), terms, verify.Fields(digest[:]))
	var further []byte
	if s.isOnDevice() {
		further = []byte{s.flags, 0, 0, 0, 7}
		if s.form != s.kind() {
			challenge := base64.RawURLEncoding.EncodeToString(signed)
			signed = fmt.Appendf(nil, `{"type":"webauthn.get","challenge":"%s","origin":"https://%s"}`, challenge, site)
			further = append(further, verify.Fields([]byte("https://"+site), signed, nil)...)
		}
		signed = slices.Concat(sum([]byte(site)), further[:5], sum(signed))
	}
	raw := ed25519.Sign(s.ed25519, signed)
	if !s.isEd25519() {
		first, second, err := ecdsa.Sign(rand.Reader, s.p256, sum(signed))
		check(err)
		shortest := func(n *big.Int) []byte { return n.FillBytes(make([]byte, n.BitLen()/8+1)) }
		raw = verify.Fields(shortest(first), shortest(second))
	}
	inner := append(verify.Fields([]byte(s.form), raw), further...)
	return encode(slices.Concat([]byte("SSHSIG\x00\x00\x00\x01"), verify.Fields(s.public()), terms, verify.Fields(inner)))
}

func sum(bytes []byte) []byte {
	sum := sha256.Sum256(bytes)
	return sum[:]
}

func idOf(bytes []byte) string { return hex.EncodeToString(sum(bytes)[:8]) }

func encode(bytes []byte) string { return base64.StdEncoding.EncodeToString(bytes) }
