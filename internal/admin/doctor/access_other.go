//go:build !unix

package doctor

import (
	"io/fs"
	"os"
)

// mayWrite fails if a file or folder is missing, or a file is marked read-only. It knows
// nothing of access control lists.
func mayWrite(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() && info.Mode()&0o200 == 0 {
		return fs.ErrPermission
	}
	return err
}
