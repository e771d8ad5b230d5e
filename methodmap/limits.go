package methodmap

// A Budget is what a grant may spend in each period. An amount of zero is no limit.
type Budget struct {
	USD    float64 `json:"usd,omitzero"`
	Tokens int64   `json:"tokens,omitzero"`
	// Per is "day", "week" or "month", by the calendar of UTC, or "total".
	Per string `json:"per"`
}

// A Rate is how many turns a grant may start in any span of one period.
type Rate struct {
	Turns int `json:"turns"`
	// Per is "minute", "hour" or "day".
	Per string `json:"per"`
}
