// The dialog that changes a guest's name and limits. The sidecar reads what is typed.

import { call } from "./api.js";
import { ask, field, input, pair } from "./dialog.js";
import { budgetText, rateText } from "./words.js";

export const budgetHint = "Such as $5/day, $20 total or 200k tokens/month.";

const dayMs = 86_400_000;

// Access ends at the end of a day in UTC, as with --until.
const lastDay = (endsAtMs) => (endsAtMs ? new Date(endsAtMs - 1).toISOString().slice(0, 10) : "");

export function editLimits(guest, name) {
  const label = input({ value: guest.label, dir: "auto" });
  const budget = input({ value: budgetText(guest.budget), placeholder: "No limit" });
  const rate = input({ value: rateText(guest.rate), placeholder: "No limit" });
  const end = input({ type: "date", value: lastDay(guest.endsAtMs) });

  // Only what was edited is sent, so a change that was made elsewhere meanwhile stays.
  function save() {
    const changes = Object.fromEntries([
      ["label", label, label.value.trim()],
      ["budget", budget, budget.value.trim()],
      ["rate", rate, rate.value.trim()],
      ["endsAtMs", end, end.value && end.valueAsNumber + dayMs],
    ].filter(([, box]) => box.value !== box.defaultValue).map(([member, , value]) => [member, value || null]));
    return Object.keys(changes).length ? call("guest.update", { id: guest.id, ...changes }) : undefined;
  }

  return ask({
    title: ["Limits for ", name],
    body: [
      field("Name", label, guest.labelClaimed ? "The guest chose this name. Nobody has checked it." : "The agent is told this name."),
      pair(field("Budget", budget, budgetHint), field("Rate", rate, "Messages, such as 60/hour.")),
      field("Last day of access", end, "In UTC. Leave it empty for no end."),
    ],
    action: "Save",
    run: save,
  });
}
