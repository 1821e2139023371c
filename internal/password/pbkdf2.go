package password

import (
	"crypto/pbkdf2"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

// pbkdf2Algorithm has one cost, the iterations. It runs in the pool's lanes, but
// for when one check has to mix it with another algorithm.
type pbkdf2Algorithm struct{ prf lanes.PRF }

func (pbkdf2Algorithm) check(costs) error { return nil }

func (a pbkdf2Algorithm) effort(h hash) lanes.Effort {
	each := 250 * time.Nanosecond
	if a.prf == lanes.SHA512 {
		each *= 2
	}
	return lanes.Effort{Kind: "pbkdf2", Time: time.Duration(a.iterations(h)) * each}
}

// iterations counts those of every block of the key.
func (a pbkdf2Algorithm) iterations(h hash) int { return h.costs[0] * a.prf.Blocks(len(h.key)) }

func (a pbkdf2Algorithm) derive(input identity.Secret, h hash) (_ hash, err error) {
	h.key, err = pbkdf2.Key(a.prf.New, string(input), h.salt, h.costs[0], len(h.key))
	return h, err
}

func (pbkdf2Algorithm) part(c costs, share float64) []costs {
	return []costs{{max(int(float64(c[0])*share), 1)}}
}

// request is h's derivation for the lanes, with no floor.
func (a pbkdf2Algorithm) request(tenant string, input identity.Secret, h hash) lanes.Request {
	return lanes.Request{
		Tenant: tenant, PRF: a.prf, Password: input, Salt: h.salt, Iterations: h.costs[0], KeyLen: len(h.key),
	}
}
