package console

import (
	"context"
	"fmt"
	"strings"

	"rsc.io/qr"

	"scopegate/frames"
	"scopegate/pairing"
)

// quietZone is the margin that a scanner needs, in modules.
const quietZone = 4

// qrCode draws a text as an SVG path in a square of the given size. The page sets
// it as an attribute, and so never has to parse markup.
func (*Console) qrCode(_ context.Context, call pairing.Call) (frames.Value, error) {
	text := call.Params.Get("text").Text()
	code, err := qr.Encode(text, qr.M)
	if err != nil || text == "" {
		return nil, frames.Invalid("console.qr needs text: a string of at most 2,000 bytes")
	}
	var path strings.Builder
	for y := range code.Size {
		for x := range code.Size {
			if code.Black(x, y) {
				fmt.Fprintf(&path, "M%d %dh1v1h-1z", x+quietZone, y+quietZone)
			}
		}
	}
	return frames.Object().With("size", frames.Int(int64(code.Size+2*quietZone))).WithText("path", path.String()), nil
}
