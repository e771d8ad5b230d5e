// The dialog with a new invite's link.

import { call } from "./api.js";
import { ask, field, input } from "./dialog.js";
import { bdi, h } from "./dom.js";
import { moment } from "./words.js";

const isLocal = (url) => /^https?:\/\/(localhost|127(\.\d+){3}|\[::1\])[:/]/.test(url);

export function showLink(invite, { agentId, terms }) {
  const link = input({ value: invite.joinUrl, readonly: true, onfocus: () => link.select() });
  const status = h("p.hint", { role: "status" }, `It is shown only now, and works until ${moment(invite.expiresAtMs)}.`);
  const qr = h("div.qr");

  async function copy() {
    try {
      await navigator.clipboard.writeText(invite.joinUrl);
      status.textContent = "Copied. Send it only to people whom you mean to let in.";
    } catch {
      link.focus();
      status.textContent = "The browser would not copy it. The link is selected, so that you can.";
    }
  }

  // The link is not kept waiting for its picture, nor lost with it.
  call("console.qr", { text: invite.joinUrl }).then(
    ({ size, path }) => qr.append(h("svg", { role: "img", "aria-label": "QR code of the link", viewBox: `0 0 ${size} ${size}`, "shape-rendering": "crispEdges" }, h("path", { d: path }))),
    (error) => qr.replaceWith(h("p.hint", {}, `No QR code: ${error.message}`)));

  return ask({
    title: terms.label ? ["Send this link to ", bdi(terms.label)] : "Send this link to your guest",
    body: [
      qr,
      h("div.link", {}, field("Link", link), h("button.primary", { type: "button", autofocus: true, onclick: copy }, "Copy link"), status),
      isLocal(invite.joinUrl) && h("p.notice.warn", {}, "This link works only on the machine that scopegate runs on. For one that guests can open, start it with ", h("code", {}, "SCOPEGATE_PUBLIC_URL"), "."),
      (invite.warnings ?? []).map((warning) => h("p.notice.warn", {}, warning)),
      h("p.hint", {}, "To take it all back, run ", h("code", {}, `scopegate unshare ${agentId}`)),
    ],
    cancel: "Done",
  });
}
