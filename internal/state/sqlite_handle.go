package state

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"gsmauth/internal/dsn"
)

const (
	// A writer leaves checkpoints to handle.checkpoint, so that any other change to the
	// main file stands out, and cuts the log when it starts afresh, so that until then it only grows.
	writing = "mode=rw&_txlock=immediate&_pragma=wal_autocheckpoint(0)&_pragma=journal_size_limit(0)"
	// Both survive the death of the process. Revocations also survive a power cut, at
	// the price of a flush to disk that would be too dear for every login's tally.
	durable = writing + "&_pragma=synchronous(full)"
	quick   = writing + "&_pragma=synchronous(normal)"
	reading = "mode=ro"

	maxReaders = 3
	// retryFailed is how often a handle whose calls fail is exchanged for a new one.
	retryFailed = 5 * time.Second
)

var errDamaged = errors.New("the file is damaged")

func isDamage(err error) bool {
	return errors.Is(err, errDamaged) || hasCode(err, sqlite3.SQLITE_CORRUPT) || hasCode(err, sqlite3.SQLITE_NOTADB)
}

// connect waits only briefly for a lock, because that wait heeds no deadline.
func connect(path, options string) (*sql.DB, error) {
	connector, err := sqlite.NewConnector(dsn.SQLiteURI(path) + "?_pragma=busy_timeout(50)&" + options)
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	db.SetMaxIdleConns(maxReaders)
	return db, nil
}

// handle is the connections to the file that was at a path at one time.
type handle struct {
	path, resolved                string
	openedAt                      time.Time
	revocations, tallies, readers *sql.DB

	selectTally, insertTally, updateTally, deleteTally, selectCutoff *sql.Stmt

	mu            sync.Mutex
	footprint     footprint
	checkpointing bool
	// disturbed is set for good once the files have been changed behind SQLite's back.
	disturbed bool
	failed    bool
}

// openHandle gives the revocations that it can still read in a damaged file to salvage.
func openHandle(path string, salvage func(revocation)) (*handle, error) {
	before, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	h := &handle{path: path, openedAt: time.Now()}
	if h.resolved, err = filepath.EvalSymlinks(path); err != nil {
		return nil, err
	}
	for db, options := range map[**sql.DB]string{&h.revocations: durable, &h.tallies: quick, &h.readers: reading} {
		if *db, err = connect(h.resolved, options); err != nil {
			return nil, err
		}
	}
	if err = h.prepare(); err == nil {
		h.footprint = footprintOf(path, h.resolved)
		h.footprint.db = before
		err = h.checkIntegrity()
	}
	if err == nil {
		return h, nil
	}
	if isDamage(err) {
		_ = h.scanRevocations(0, func(_ int64, r revocation) { salvage(r) })
	}
	h.disturbed = true
	_ = h.close()
	return nil, err
}

func (h *handle) prepare() error {
	version, err := schemaVersion(h.tallies.QueryRow)
	if err != nil {
		return err
	}
	if version < len(migrations) {
		return errNotSetUp
	}
	// A copy made by VACUUM INTO is not in WAL mode.
	if _, err := h.tallies.Exec("PRAGMA journal_mode = WAL"); err != nil && !hasCode(err, sqlite3.SQLITE_READONLY) {
		return err
	}
	_, err = schemaVersion(h.readers.QueryRow) // which opens the log, and gives close its reader
	statement := func(db *sql.DB, text string) (prepared *sql.Stmt) {
		if err == nil {
			prepared, err = db.Prepare(text)
		}
		return prepared
	}
	h.selectTally = statement(h.readers, "SELECT value FROM tallies WHERE key = ?")
	h.insertTally = statement(h.tallies, "INSERT INTO tallies VALUES (?, ?, ?) ON CONFLICT DO NOTHING")
	h.updateTally = statement(h.tallies, "UPDATE tallies SET value = ?, expires = ? WHERE key = ? AND value = ?")
	h.deleteTally = statement(h.tallies, "DELETE FROM tallies WHERE key = ? AND value = ?")
	h.selectCutoff = statement(h.readers, "SELECT cutoff, expires FROM revocations WHERE key = ?")
	return err
}

// checkIntegrity finds a file that has been paired with another file's log, which may
// otherwise take a revocation and never find it again.
func (h *handle) checkIntegrity() error {
	var verdict string
	if err := h.readers.QueryRow("PRAGMA integrity_check(1)").Scan(&verdict); err != nil || verdict == "ok" {
		return err
	}
	return fmt.Errorf("%w: %q", errDamaged, verdict)
}

func (h *handle) scanRevocations(fromSeq int64, each func(seq int64, r revocation)) error {
	rows, err := h.readers.Query("SELECT seq, key, cutoff, expires FROM revocations WHERE seq >= ? ORDER BY seq", fromSeq)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var seq int64
		var key sql.RawBytes
		var r revocation
		if err := rows.Scan(&seq, &key, &r.cutoff, &r.expires); err != nil {
			return err
		}
		copy(r.key[:], key)
		each(seq, r)
	}
	return rows.Err()
}

// run does work, and notes what its failure says of the handle. A mapped -shm file that is
// cut short meanwhile is such a failure: the driver turns the SIGBUS into an I/O error.
func (h *handle) run(work func(*handle) error) error {
	err := work(h)
	if err == nil || hasCode(err, sqlite3.SQLITE_BUSY) || hasCode(err, sqlite3.SQLITE_FULL) {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failed = true
	h.disturbed = h.disturbed || isDamage(err)
	return err
}

// undisturbed says whether the connections still show what another process would find at the path.
func (h *handle) undisturbed() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := footprintOf(h.path, h.resolved)
	h.disturbed = h.disturbed || !now.follows(h.footprint, h.checkpointing)
	h.footprint = now
	return !h.disturbed
}

func (h *handle) worthKeeping() bool {
	undisturbed := h.undisturbed()
	h.mu.Lock()
	defer h.mu.Unlock()
	return undisturbed && (!h.failed || time.Since(h.openedAt) < retryFailed)
}

// checkpoint moves a full log into the main file. It is for the one writer to call, after undisturbed.
func (h *handle) checkpoint() {
	h.mu.Lock()
	due := h.footprint.walIsFull()
	h.checkpointing = due
	h.mu.Unlock()
	if !due {
		return
	}
	_, _ = h.tallies.Exec("PRAGMA wal_checkpoint(PASSIVE)") // the next write tries again
	h.undisturbed()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.checkpointing = false
}

// close ends with a reader if the files were disturbed. The last writer to close would copy
// its log into the main file and delete the log at the path, which may be another's by now.
func (h *handle) close() error {
	if h.disturbed {
		return errors.Join(h.revocations.Close(), h.tallies.Close(), h.readers.Close())
	}
	return errors.Join(h.readers.Close(), h.tallies.Close(), h.revocations.Close())
}
