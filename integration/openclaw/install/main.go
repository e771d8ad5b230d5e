// Install puts every tested OpenClaw release into the cache, so that the tests
// need not wait for npm. They may start meanwhile: each waits for its own release.
package main

import (
	"context"
	"log"

	"scopegate/integration/openclaw"
)

func main() {
	for _, release := range openclaw.Releases() {
		if _, err := openclaw.Install(context.Background(), release); err != nil {
			log.Fatal(err)
		}
		log.Println("installed OpenClaw", release)
	}
}
