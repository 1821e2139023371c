package doctor

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"gsmauth/internal/config"
	"gsmauth/internal/state"
)

func stateStore(ctx context.Context, cfg config.Config) Section {
	s := Section{Title: "State store"}
	name := "Redis"
	if cfg.State.Path != "" {
		name, _ = filepath.Abs(cfg.State.Path)
		if !s.stateFile(name, cfg.StateIsDefault) {
			return s
		}
	}
	store, err := cfg.State.Open()
	if err == nil {
		defer store.Close()
		err = store.Ping(ctx)
	}
	switch {
	case err == nil:
		s.ok(name + " answers, and takes logouts and failure counts")
	case !errors.Is(err, state.ErrReadOnly):
		s.fail(err.Error(), "check GSMAUTH_STATE_URL, and that the store is up and lets this user in; without it no session can be verified or ended")
		return s
	case cfg.State.Path != "":
		s.fail(err.Error(), "free room on the file's disk, make it writable, or end the program that holds its lock")
	default:
		s.fail(err.Error(), "mend what Redis names: its memory, disk or replicas, or the ACL, which docs/operations.md gives")
	}
	for _, d := range store.Durability(ctx) {
		s.durability(d)
	}
	return s
}

// stateFile says whether there is a file to open.
func (s *Section) stateFile(path string, isDefault bool) bool {
	const fix = "let the user that runs serve write the file and its folder, or set GSMAUTH_STATE_URL to another place"
	_, err := os.Stat(path)
	exists := !errors.Is(err, fs.ErrNotExist)
	if err = mayWrite(filepath.Dir(path)); err == nil && exists {
		err = mayWrite(path)
	}
	switch {
	case err != nil && isDefault:
		s.warn(path+" cannot be written ("+err.Error()+"), so serve would keep logouts and failure counts in memory only", fix)
	case err != nil:
		s.fail(path+" cannot be written ("+err.Error()+"), so serve would not start", fix)
	case !exists:
		s.warn(path+" does not exist yet", "serve makes it when it starts; if serve is running, run this in its folder or with its GSMAUTH_STATE_URL")
	}
	return err == nil && exists
}

func (s *Section) durability(d state.Durability) {
	node := ""
	if d.Node != "" {
		node = "node " + d.Node + ": "
	}
	if d.Role == "slave" {
		s.fail(node+"this Redis server is a replica, which takes no logouts or failure counts", "point GSMAUTH_STATE_URL at the primary, or at Sentinel")
	}
	if d.Eviction != "" && d.Eviction != "noeviction" {
		s.warn(node+"maxmemory-policy is "+d.Eviction+", so a full Redis would revive tokens that were ended", "set maxmemory-policy noeviction")
	}
	if d.AppendOnly == "0" {
		s.warn(node+"appendonly is off, so a restart of Redis would revive tokens that were ended", "set appendonly yes")
	}
}
