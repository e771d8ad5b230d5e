package config

import (
	"errors"
	"fmt"
	"net/url"

	"scopegate/methodmap"
)

// checkWebhook holds the webhook to the transport rule. On a private network the
// URL is the credential that the rule asks for, so no error quotes it.
func (c *Config) checkWebhook() error {
	if c.WebhookURL == "" {
		return nil
	}
	u, err := url.Parse(c.WebhookURL.Reveal())
	switch {
	case err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "":
		err = errors.New("must be an https:// URL, such as https://hooks.example.com/services/abc")
	case u.Scheme == "http":
		_, err = methodmap.Plaintext(HostAddr(u.Hostname()), c.AllowPrivatePlaintext)
	}
	if err != nil {
		return fmt.Errorf("SCOPEGATE_WEBHOOK_URL: %w", err)
	}
	return nil
}
