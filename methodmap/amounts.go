package methodmap

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"golang.org/x/text/width"

	"scopegate/frames"
)

// This file reads budgets and rates as people write them. Whatever could be meant
// in two ways is an error, never a guess.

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
	errPeriods   = errors.New("must have one period for all its amounts")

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
var thousands = regexp.MustCompile(`^(?:(?:us)?\$[1-9]\d{0,2},\d{3}(?: ?usd)?|[1-9]\d{0,2},\d{3} ?(?:tokens?|turns?|messages?|requests?)?)$`)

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
		amount, per := cutPeriod(amount)
		if per != "" && period(per) != period(b.Per) {
			return b, errPeriods
		}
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
