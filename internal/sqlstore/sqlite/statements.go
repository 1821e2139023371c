package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
)

// keptStatements has room for those of a login and a verify, and is small because there may
// be hundreds of connections. Parsing them is a fifth of what a login costs besides its hash.
const keptStatements = 6

// connector gives connections that keep their latest statements parsed.
type connector struct{ driver.Connector }

type driverConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.SessionResetter
	driver.Validator
}

func (c connector) Connect(ctx context.Context) (driver.Conn, error) {
	plain, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return &conn{driverConn: plain.(driverConn)}, nil
}

// conn must finish with one statement's rows before it is given the next, as an engine.Session does.
type conn struct {
	driverConn
	kept []statement // the latest first
}

type statement struct {
	driver.Stmt
	text string
}

func (c *conn) parsed(ctx context.Context, text string) (driver.Stmt, error) {
	found := statement{text: text}
	if i := slices.IndexFunc(c.kept, func(s statement) bool { return s.text == text }); i >= 0 {
		found = c.kept[i]
		c.kept = slices.Delete(c.kept, i, i+1)
	} else {
		var err error
		if found.Stmt, err = c.PrepareContext(ctx, text); err != nil {
			return nil, err
		}
	}
	if c.kept = slices.Insert(c.kept, 0, found); len(c.kept) > keptStatements {
		_ = c.kept[keptStatements].Close() // which could only repeat the error of its last run
		c.kept = c.kept[:keptStatements]
	}
	return found.Stmt, nil
}

func (c *conn) QueryContext(ctx context.Context, text string, args []driver.NamedValue) (driver.Rows, error) {
	s, err := c.parsed(ctx, text)
	if err != nil {
		return nil, err
	}
	return s.(driver.StmtQueryContext).QueryContext(ctx, args)
}

func (c *conn) ExecContext(ctx context.Context, text string, args []driver.NamedValue) (driver.Result, error) {
	s, err := c.parsed(ctx, text)
	if err != nil {
		return nil, err
	}
	return s.(driver.StmtExecContext).ExecContext(ctx, args)
}

func (c *conn) Close() (err error) {
	for _, s := range c.kept {
		err = errors.Join(err, s.Close())
	}
	return errors.Join(err, c.driverConn.Close())
}
