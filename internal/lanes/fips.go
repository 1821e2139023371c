package lanes

import (
	"crypto/pbkdf2"
	"fmt"
	"time"
)

// stepApproved is a slice in FIPS mode, and returns the iterations done. Only
// crypto/pbkdf2 as a whole is approved, and it cannot be paused, so the key
// takes one step however long that is. Ballast still comes in slices.
func (j *job) stepApproved() int64 {
	if j.ballast.started() {
		n := min(j.ballast.left, sliceIterations)
		_, err := pbkdf2.Key(prfs[j.FloorPRF].new, "", make([]byte, 16), n, prfs[j.FloorPRF].size)
		j.spent += int64(n)
		j.complete = j.ballast.carry(n, time.Now()) || err != nil
		return int64(n)
	}
	j.began = time.Now()
	key, err := pbkdf2.Key(prfs[j.PRF].new, string(j.Password), j.Salt, j.Iterations, j.KeyLen)
	if err != nil {
		j.err = fmt.Errorf("%w: %w", ErrRequest, err)
	} else {
		j.key, j.spent = key, j.keyIterations()
	}
	j.judge()
	return j.spent
}
