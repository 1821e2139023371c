package lanes

import (
	"cmp"
	"slices"
)

// owner is what lanes are shared fairly between.
type owner struct {
	tenant string
	bulk   bool
}

// line is one owner's jobs. It exists only while the owner has any.
type line struct {
	owner   owner
	waiting []*job // oldest first
	backlog int64  // their cost
	running int
}

// queue holds the jobs that have no lane. Its zero value is empty.
type queue struct {
	lines   map[owner]*line
	turns   []*line // the lines with waiting jobs, longest unserved first
	length  int
	backlog int64 // cost of the waiting jobs, bulk ones aside
}

func (q *queue) push(j *job) {
	o := owner{j.Tenant, j.Bulk}
	l := q.lines[o]
	if l == nil {
		if q.lines == nil {
			q.lines = map[owner]*line{}
		}
		l = &line{owner: o}
		q.lines[o] = l
	}
	if len(l.waiting) == 0 {
		q.turns = append(q.turns, l)
	}
	l.waiting = append(l.waiting, j)
	j.line, j.waiting, j.charge = l, true, j.cost()
	q.length++
	q.backlog += j.charge
	l.backlog += j.charge
}

// pop returns the oldest job of the owner that holds the fewest lanes, or nil.
// The job counts as running until it is released.
func (q *queue) pop() *job {
	if len(q.turns) == 0 {
		return nil
	}
	next := 0
	for i := 1; i < len(q.turns) && q.turns[next].running > 0; i++ {
		if q.turns[i].running < q.turns[next].running {
			next = i
		}
	}
	l := q.turns[next]
	q.turns = append(slices.Delete(q.turns, next, next+1), l)
	l.running++
	j := l.waiting[0]
	q.remove(j)
	return j
}

// remove takes out a job that is waiting.
func (q *queue) remove(j *job) {
	l := j.line
	l.waiting = without(l.waiting, j)
	if len(l.waiting) == 0 {
		q.turns = without(q.turns, l)
	}
	j.waiting = false
	q.length--
	q.backlog -= j.charge
	l.backlog -= j.charge
	q.forgetIfIdle(l)
}

// release notes that a popped job has left its lane.
func (q *queue) release(j *job) {
	j.line.running--
	q.forgetIfIdle(j.line)
}

func (q *queue) forgetIfIdle(l *line) {
	if l.running == 0 && len(l.waiting) == 0 {
		delete(q.lines, l.owner)
	}
}

// excess returns the newest job of the line with the most work waiting, if that
// is more than tenant's line would have with one ordinary job added. The queue
// must not be empty.
func (q *queue) excess(tenant string) *job {
	var own int64
	if l := q.lines[owner{tenant: tenant}]; l != nil {
		own = l.backlog
	}
	longest := slices.MaxFunc(q.turns, func(a, b *line) int { return cmp.Compare(a.backlog, b.backlog) })
	if newest := longest.waiting[len(longest.waiting)-1]; longest.backlog > own+int64(newest.Floor) {
		return newest
	}
	return nil
}

func without[E comparable](s []E, e E) []E {
	i := slices.Index(s, e)
	return slices.Delete(s, i, i+1)
}
