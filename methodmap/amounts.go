package methodmap

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"

	"golang.org/x/text/width"

	"scopegate/frames"
)

// This file reads amounts and times as people write them. Whatever could be meant
// in two ways is an error, never a guess.

const (
	day         = 24 * time.Hour
	longestSpan = 36500 * day
)

// units are the names of each length of time. Some have "m" for a month, so it is in no row.
var units = map[string]string{
	"ms": "millisecond", "s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "hourly": "hour",
	"d": "day", "daily": "day", "w": "week", "wk": "week", "weekly": "week", "mo": "month", "monthly": "month", "y": "year", "yr": "year",
}

// period returns the usual name of a length of time.
func period(spelling string) string {
	s := fold(spelling)
	singular := strings.TrimSuffix(s, "s")
	return cmp.Or(units[s], units[singular], singular)
}

// plainly returns text in lower case, with single spaces, and in ASCII where an
// East Asian keyboard has a wide form.
func plainly(text string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(width.Fold.String(text)), frames.IsSpace), " ")
}

// asWritten quotes what was written, for an error. One long word may be a token in the wrong place.
func asWritten(text string) string {
	if len(text) <= 40 && strings.ContainsAny(text, " /:") {
		return fmt.Sprintf(" %q", text)
	}
	return " " + brief(text)
}

var (
	errNegative  = errors.New("is negative")
	errSeparator = errors.New(`has a "," or "." that could set off either thousands or decimals: leave it out of thousands, and use "." and not three digits for decimals`)
	errNumber    = errors.New("does not start with a number")
	errNoUnit    = errors.New("does not say whether it is dollars or tokens")
	errCurrency  = errors.New("is not in US dollars or tokens, which are all that the gateway reports")
	errTwice     = errors.New("has two amounts of one kind")

	decimal = regexp.MustCompile(`^(?:\d+|\d*\.\d+)$`)
	// One comma before three digits is a decimal point in half the world. Two cannot be.
	grouped   = regexp.MustCompile(`^[1-9]\d{0,2}(?:(?:[_' ]\d{3})+|(?:,\d{3}){2,}|,\d{3}\.\d+)(?:\.\d+)?$`)
	ambiguous = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)

	multipliers = map[string]int64{"": 1, "k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6, "b": 1e9, "billion": 1e9}
)

// number reads digits exactly, and multiplies them.
func number(digits string, times int64) (*big.Rat, error) {
	switch {
	case grouped.MatchString(digits):
		digits = strings.NewReplacer("_", "", "'", "", " ", "", ",", "").Replace(digits)
	case ambiguous.MatchString(digits), strings.Contains(digits, ","), strings.Count(digits, ".") > 1:
		return nil, errSeparator
	}
	if !decimal.MatchString(digits) {
		return nil, errNumber
	}
	n, ok := new(big.Rat).SetString(digits)
	if !ok {
		return nil, errNumber
	}
	return n.Mul(n, big.NewRat(times, 1)), nil
}

// wholeNumber returns n if it is a whole number from 1 to most.
func wholeNumber(n *big.Rat, most int64) (int64, bool) {
	return n.Num().Int64(), n.IsInt() && n.Sign() > 0 && n.Cmp(big.NewRat(most, 1)) <= 0
}

var (
	periodAtEnd = regexp.MustCompile(`^(.*?) ?(?:(?:/ ?| (?:per|an?|each|every|in) )([a-z]+)| (total|hourly|daily|weekly|monthly))$`)
	quantity    = regexp.MustCompile(`^([^\d.,]*?) ?([\d.,](?:[\d.,_' ]*\d)?) ?(?:(thousand|million|billion|[kmb])(?: |$|(tokens?|usd)$))?(.*)$`)
	plus        = regexp.MustCompile(` ?\+ ?| and | or |, `)
	minus       = regexp.MustCompile(`[-−–] ?\$? ?[\d.]`)
)

// cutPeriod splits "5 usd per day" into what comes before the period, and the period.
func cutPeriod(text string) (amount, per string) {
	if found := periodAtEnd.FindStringSubmatch(text); found != nil {
		return found[1], found[2] + found[3]
	}
	return text, ""
}

// thousands matches the numbers in which one comma is no decimal point: a count, which
// is whole, and dollars after their sign, as nobody with a decimal comma writes them.
var thousands = regexp.MustCompile(`^(?:\$[1-9]\d{0,2},\d{3}|[1-9]\d{0,2},\d{3} ?(?:tokens?|turns?|messages?|requests?)?)$`)

// readQuantity reads a number with its unit, which may stand before it, after it or both.
func readQuantity(text string) (n *big.Rat, unit string, err error) {
	if thousands.MatchString(text) {
		text = strings.Replace(text, ",", "", 1)
	}
	found := quantity.FindStringSubmatch(text)
	switch {
	case minus.MatchString(text):
		return nil, "", errNegative
	case found == nil:
		return nil, "", errNumber
	}
	n, err = number(found[2], multipliers[found[3]])
	return n, strings.ReplaceAll(found[1]+found[4]+found[5], " ", ""), err
}

// ParseBudget reads a budget such as "$5/day", "200k tokens per month", "$20 total" or
// "$5 + 1M tokens/week". "none" is the zero Budget. The error is a [*frames.Error].
func ParseBudget(text string) (Budget, error) {
	b, err := readBudget(plainly(text))
	if err != nil {
		return Budget{}, badBudget(asWritten(text), err)
	}
	return b, nil
}

func readBudget(text string) (b Budget, err error) {
	if text == NoLimit {
		return b, nil
	}
	text, b.Per = cutPeriod(text)
	for _, amount := range plus.Split(text, -1) {
		if err := b.add(amount); err != nil {
			return b, err
		}
	}
	return b.checked()
}

func (b *Budget) add(amount string) error {
	n, unit, err := readQuantity(amount)
	if err != nil {
		return err
	}
	switch unit {
	case "$", "us$", "usd", "$usd", "usd$", "dollar", "dollars", "usdollars":
		if b.USD != 0 {
			return errTwice
		}
		if b.USD, _ = n.Float64(); b.USD == 0 {
			return errUSD
		}
	case "token", "tokens", "tok":
		tokens, ok := wholeNumber(n, mostTokens)
		if !ok {
			return errTokens
		} else if b.Tokens != 0 {
			return errTwice
		}
		b.Tokens = tokens
	case "":
		return errNoUnit
	default:
		if strings.Contains(unit, "/") {
			return errBudgetPer
		}
		return errCurrency
	}
	return nil
}

// ParseRate reads a rate such as "60/hour", "60/h" or "10 turns per minute".
// "none" is the zero Rate. The error is a [*frames.Error].
func ParseRate(text string) (Rate, error) {
	r, err := readRate(plainly(text))
	if err != nil {
		return Rate{}, badRate(asWritten(text), err)
	}
	return r, nil
}

func readRate(text string) (Rate, error) {
	if text == NoLimit {
		return Rate{}, nil
	}
	amount, per := cutPeriod(text)
	n, unit, err := readQuantity(amount)
	if err != nil {
		return Rate{}, err
	}
	turns, ok := wholeNumber(n, mostTurns)
	switch unit = strings.TrimSuffix(unit, "s"); {
	case per == "":
		return Rate{}, errRatePer
	case !ok || unit != "" && unit != "turn" && unit != "message" && unit != "request":
		return Rate{}, errTurns
	}
	return Rate{Turns: int(turns), Per: per}.checked()
}

var (
	spanUnits = map[string]time.Duration{
		"millisecond": time.Millisecond, "second": time.Second, "minute": time.Minute, "hour": time.Hour, "day": day, "week": 7 * day,
	}
	spanPart = regexp.MustCompile(`^([\d.,]*\d) ?([a-z]+)(?:,? and |,? |)`)

	errSpan      = errors.New("is no length of time")
	errSpanRange = errors.New("must be above zero and at most 100 years")
	errLoneM     = errors.New(`could be minutes or months: write "min" for minutes, or count the days`)
	errCalendar  = errors.New("has months or years, whose length varies: count the days")
)

// ParseSpan reads a length of time such as "14d", "2w", "1d12h" or "90 minutes", to
// the millisecond. The error, a [*frames.Error], calls it by the name in field.
func ParseSpan(field, text string) (time.Duration, error) {
	span, err := readSpan(plainly(text))
	if err != nil {
		return 0, frames.Invalid("%s%s %v; write it as 90min, 36h, 14d or 2w", field, asWritten(text), err)
	}
	return span, nil
}

func readSpan(text string) (time.Duration, error) {
	if minus.MatchString(text) {
		return 0, errNegative
	}
	sum, last := new(big.Rat), longestSpan
	// "m" is minutes beside hours or seconds, as in 1h30m, or if there are too many for months.
	for rest := text; rest != "" || last == longestSpan; {
		found := spanPart.FindStringSubmatch(rest)
		if found == nil {
			return 0, errSpan
		}
		rest = rest[len(found[0]):]
		n, err := number(found[1], 1)
		if err != nil {
			return 0, err
		}
		name := period(found[2])
		if name == "m" {
			if last == longestSpan && !strings.HasSuffix(rest, "s") && n.Cmp(big.NewRat(12, 1)) <= 0 {
				return 0, errLoneM
			}
			name = "minute"
		}
		unit := spanUnits[name]
		if name == "month" || name == "year" {
			return 0, errCalendar
		} else if unit == 0 || unit >= last {
			return 0, errSpan
		}
		last = unit
		sum.Add(sum, n.Mul(n, big.NewRat(unit.Milliseconds(), 1)))
	}
	ms, ok := wholeNumber(sum, longestSpan.Milliseconds())
	if !ok {
		return 0, errSpanRange
	}
	return time.Duration(ms) * time.Millisecond, nil
}

// FormatSpan writes a length of time as [ParseSpan] reads it.
func FormatSpan(span time.Duration) string {
	var text strings.Builder
	for _, name := range []string{"d", "h", "min", "s", "ms"} {
		if unit := spanUnits[period(name)]; span >= unit {
			fmt.Fprintf(&text, "%d%s", span/unit, name)
			span %= unit
		}
	}
	return text.String()
}

var zoneless = regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d?:[\d:.]+$`)

// ParseUntil reads when access ends: a time with its zone, or a date, which lasts
// to the end of that day in UTC. The error is a [*frames.Error].
func ParseUntil(text string) (time.Time, error) {
	s := strings.ToUpper(strings.Replace(plainly(text), " ", "T", 1))
	s = strings.NewReplacer(" ", "", "UTC", "Z").Replace(s)
	end, err := time.Parse(time.DateOnly, s)
	end = end.Add(day)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00"} {
		if err != nil {
			end, err = time.Parse(layout, s)
		}
	}
	why := "is no date with the year first"
	switch {
	case err == nil && end.UnixMilli() > 0:
		return end, nil
	case err == nil:
		why = "is before 1970"
	case zoneless.MatchString(s):
		why = "has a time but no time zone"
	}
	return time.Time{}, frames.Invalid("until%s %s; write it as 2027-03-31 or 2027-03-31T18:00:00+02:00", asWritten(text), why)
}
