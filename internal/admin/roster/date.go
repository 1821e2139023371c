package roster

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The values of Options.DateOrder.
const (
	dayFirst   = "dmy"
	monthFirst = "mdy"
)

var (
	errDate = errors.New("is not a date such as 2026-01-31 or 2026-01-31 14:05:00, with a four-digit year: correct it, or skip the column with --ignore-column")

	dateParts = regexp.MustCompile(`^(\d{4}|\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d?)(?:[T ] *(.+))?$`)
	// tidyClock rewrites "2:05 p. m." and the like for clockLayouts.
	tidyClock    = strings.NewReplacer("A. M.", "AM", "P. M.", "PM", "A.M.", "AM", "P.M.", "PM", "UTC", "Z", " ", "")
	clockLayouts = []string{"15:04:05", "15:04:05Z07:00", "15:04:05Z07", "15:04:05Z0700", "15:04", "15:04Z07:00", "3:04:05PM", "3:04PM"}
)

// readDate returns a time in UTC, which is also the zone of a date that names none.
func (t *table) readDate(c cell) (time.Time, error) {
	if c.kind == numberCell {
		return serialDate(c, t.date1904)
	}
	parts := dateParts.FindStringSubmatch(strings.ToUpper(strings.Join(strings.Fields(trim(c.text)), " ")))
	if parts == nil || (len(parts[1]) == 4) == (len(parts[3]) == 4) {
		return time.Time{}, errDate
	}
	year, _ := strconv.Atoi(parts[1])
	month, _ := strconv.Atoi(parts[2])
	day, _ := strconv.Atoi(parts[3])
	if len(parts[3]) == 4 {
		year, day = day, year
		switch {
		case t.DateOrder == "" && day != month && max(day, month) <= 12:
			return time.Time{}, fmt.Errorf("%s/%s/%s may have the day or the month first: say which with --date-order %s or %s",
				parts[1], parts[2], parts[3], dayFirst, monthFirst)
		case t.DateOrder == monthFirst, t.DateOrder == "" && month > 12:
			day, month = month, day
		}
	}
	clock, ok := readClock(parts[4])
	date := time.Date(year, time.Month(month), day, clock.Hour(), clock.Minute(), clock.Second(), clock.Nanosecond(), clock.Location())
	if !ok || date.Day() != day || int(date.Month()) != month {
		return time.Time{}, errDate
	}
	return storable(date.UTC())
}

func readClock(text string) (clock time.Time, ok bool) {
	text = tidyClock.Replace(text)
	for _, layout := range clockLayouts {
		// Parse would put an offset that is the machine's own in the machine's zone.
		if clock, err := time.ParseInLocation(layout, text, time.UTC); err == nil {
			return clock, true
		}
	}
	return time.Time{}, text == ""
}

// serialDate reads a workbook's count of days, which is exact to about a millisecond.
func serialDate(c cell, date1904 bool) (time.Time, error) {
	// Excel believes in 29 February 1900, so its counts are right only from that March.
	const firstDay, lastDay = 61, 2958465
	days, err := strconv.ParseFloat(c.text, 64)
	if err != nil || c.digits != ornate || math.IsNaN(days) || days < firstDay || days > lastDay {
		return time.Time{}, errDate
	}
	epoch := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	if date1904 {
		epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return storable(time.UnixMilli(epoch.UnixMilli() + int64(math.Round(days*24*60*60*1000))).UTC())
}

// storable refuses what some engine's column cannot hold. The zero time is .NET's
// DateTime.MinValue, which means "never" there as it does here.
func storable(date time.Time) (time.Time, error) {
	if !date.IsZero() && (date.Year() < 1753 || date.Year() > 9999) {
		return time.Time{}, errors.New("is not between the years 1753 and 9999")
	}
	return date, nil
}
