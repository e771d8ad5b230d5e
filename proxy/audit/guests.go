package audit

import (
	"log/slog"

	"scopegate/methodmap"
	"scopegate/pairing"
)

// Notice records something that has happened to a guest.
func (l *Log) Notice(n pairing.Notice) {
	who, subject := Actor{Name: "scopegate", Label: methodmap.ShownLabel(n.Label, n.LabelClaimed)}, n.GuestID
	if subject == "" {
		subject = pairing.DeviceName(n.DeviceID)
	}
	l.notices.WithLabelValues(n.Kind).Inc()
	l.write(pairing.EventGuestChanged, who, pairing.EventGuestChanged, "", n.Kind, slog.String("subject", subject))
}

// Webhook counts what became of a notice for the webhook.
func (l *Log) Webhook(outcome string) { l.webhooks.WithLabelValues(outcome).Inc() }
