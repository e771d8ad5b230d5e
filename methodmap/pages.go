package methodmap

import "net/http"

// IsPage reports whether a request reads something that no route answers for a
// particular caller: a page of the Control UI, one of its assets, or a probe.
func IsPage(r Request) (bool, error) {
	if r.Upgrade || r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false, nil
	}
	row, _, err := findRoute(r, false)
	return err == nil && (row == nil || row.service == Public), err
}
