package audit

import (
	"log/slog"

	"scopegate/pairing"
)

// Notice records something that has happened to a guest. A name that the guest chose is left out.
func (l *Log) Notice(n pairing.Notice) {
	who, subject := Actor{Name: "scopegate"}, n.GuestID
	if !n.LabelClaimed {
		who.Label = n.Label
	}
	if subject == "" {
		subject = pairing.DeviceName(n.DeviceID)
	}
	l.notices.WithLabelValues(n.Kind).Inc()
	l.write(pairing.EventGuestChanged, who, pairing.EventGuestChanged, "", n.Kind, slog.String("subject", subject))
}

// Webhook counts what became of a notice for the webhook.
func (l *Log) Webhook(outcome string) { l.webhooks.WithLabelValues(outcome).Inc() }
