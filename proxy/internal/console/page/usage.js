// A guest's use: a bar against its budget, and a chart of the last days.

import { h } from "./dom.js";
import { count, dollars, tokens } from "./words.js";

export const chartDays = 30;

const periods = { day: "today", week: "this week", month: "this month", total: "in all" };

export function budgetBar({ usage, budget }) {
  if (!budget) {
    return [h("div", {}, usage.usd || !usage.tokens ? dollars(usage.usd) : tokens(usage.tokens)), h("div.hint", {}, "No budget")];
  }
  // Of two limits, the bar is for the one that is nearer its end.
  const [{ share, text }] = [
    budget.usd && { share: usage.usd / budget.usd, text: [dollars(usage.usd), dollars(budget.usd)] },
    budget.tokens && { share: usage.tokens / budget.tokens, text: [tokens(usage.tokens).split(" ")[0], tokens(budget.tokens)] },
  ].filter(Boolean).sort((a, b) => b.share - a.share);
  const tone = share >= 1 ? "bad" : share >= 0.8 ? "warn" : "";
  return [
    h("div", {}, text[0], h("span.hint", {}, ` of ${text[1]} ${periods[budget.per]}`)),
    h(`progress.${tone}`, { value: Math.min(share, 1), "aria-label": "Budget used" }),
  ];
}

export function chart({ days = [] }) {
  const step = 4, height = 28;
  const sum = (measure) => days.reduce((total, day) => total + day[measure], 0);
  // A model without a price reports tokens only, and PraisonAI only turns.
  const [measure, words] = sum("usd") ? ["usd", dollars] : sum("tokens") ? ["tokens", tokens] : ["turns", (n) => count(n, "turn")];
  const most = Math.max(...days.map((day) => day[measure]));
  const bars = days.map((day, i) => {
    const tall = day[measure] ? Math.max(3, Math.round((day[measure] / most) * height)) : 1;
    const date = new Date(Date.now() - (days.length - 1 - i) * 86_400_000).toLocaleDateString("en", { month: "short", day: "numeric", timeZone: "UTC" });
    return h(day[measure] ? "rect.used" : "rect", { x: i * step, y: height - tall, width: step - 1, height: tall }, h("title", {}, `${date}: ${words(day[measure])}`));
  });
  const label = `${words(sum(measure))} in the last ${chartDays} days`;
  return h("svg.chart", { role: "img", "aria-label": label, width: chartDays * step, height }, bars);
}
