// The figures, the channels, the queue, radios in trouble, and the links to other sites and systems.

import { $, does, h, show } from "./dom.js";
import { callKind, callText, clock, count, duration, messageText, party, partyText, roughly, systemCode, tag, title, words } from "./format.js";
import { may } from "./login.js";

const FLOOR_DBFS = -60;
const CLIPPING_DBFS = -1;
const SLOW_SET_UP_S = 2; // a call that is set up faster would only flicker through the queue
const STATES = { call: "In call", data: "Standard data", repeater: "Plain repeater" };
const BUSY = new Set(["call", "reserved", "clearing"]);

export const carriers = (state) => state.channels.filter((channel) => channel.state !== "control").length || 1;

export function showFigures(state, slots) {
  const { site, counts, channels } = state;
  show($("site-name"), site.title);
  show($("site-facts"), `${systemCode(site.system_code)} · ${site.access} access · up ${roughly(state.uptime_s)}`);
  const free = channels.filter((channel) => channel.state === "idle").length;
  const busy = channels.filter((channel) => BUSY.has(channel.state)).length;
  const longest = Math.max(0, ...state.queue.map((call) => state.uptime_s - call.since_s));
  const figure = (name, value, note, tone) =>
    h("div", { "data-tone": tone }, h("dt", null, name), h("dd", null, h("b", null, value), " ", h("span.soft", null, note)));
  show($("figures"),
    figure("Channels busy", busy, `of ${carriers(state)}, ${free} free`),
    figure("Queued", count(counts.queue), counts.queue ? `longest ${duration(longest)}` : "", counts.queue > 0 && "warn"),
    figure("Slots in use", `${slots.used} %`, `${slots.collided} % collide`),
    counts.radios !== undefined && figure("Radios seen", count(counts.radios), counts.barred ? `${count(counts.barred)} barred` : ""));
}

function level(dbfs) {
  const known = dbfs !== undefined;
  return h("span.level", { "data-tone": dbfs >= CLIPPING_DBFS && "bad" },
    h("meter", { min: FLOOR_DBFS, max: 0, value: dbfs ?? FLOOR_DBFS, "aria-label": "Return audio level" }),
    h("span", null, known && dbfs > -100 ? `${dbfs} dB`.replace("-", "−") : "–"));
}

function signal({ present, level_dbfs, frequency_error_hz: hertz }) {
  const error = hertz === null ? "" : `, ${hertz < 0 ? "" : "+"}${hertz} Hz`;
  return h("span.signal", { "data-present": present }, `${present ? "Carrier" : "Last"} ${Math.round(level_dbfs)} dBFS${error}`.replaceAll("-", "−"));
}

function votes(voting) {
  if (!voting) return false;
  const sending = voting.transmitters ?? [];
  const place = (name) => {
    const trusted = voting.receivers?.[name];
    const state = trusted === false ? "out" : name === voting.receiver ? "chosen" : "waiting";
    const hearing = { out: "is out of the vote", chosen: "is the chosen receiver", waiting: "votes" }[state];
    const about = [trusted !== undefined && hearing, sending.includes(name) && "has the transmitter in use"].filter(Boolean).join(", and ");
    return h("span.place", { "data-key": name, "data-vote": state, title: `${name} ${about}` }, h("bdi", null, name), sending.includes(name) && " ▲");
  };
  return h("span.votes", null, [...new Set([...Object.keys(voting.receivers ?? {}), ...sending])].map(place));
}

function tileLines(channel, call, joined) {
  if (!call) return [h("span.reason", null, channel.reason ?? (channel.role === "standby" && channel.state !== "control" ? "Standby for control" : ""))];
  const line = (key, mark) =>
    h("span.line", { "data-talking": channel.talking && channel.talker === call[key] }, h("i", null, mark), party(call, key));
  const alarmed = [call, ...joined].filter((each) => each.emergency);
  if (alarmed.some((each) => each !== call)) return alarmed.slice(-2).map((each) => h("span.line", null, h("i", null, "!"), party(each, "from")));
  const another = !call.emergency && channel.talking && channel.talker && ![call.from, call.to].includes(channel.talker);
  return [another ? h("span.line", { "data-talking": true }, h("i", null, "●"), party(channel, "talker")) : line("from", "●"), line("to", "→")];
}

function tile(channel, state) {
  const call = state.calls.find((call) => call.call === channel.call);
  const joined = call ? state.calls.filter((other) => other.joins === call.call) : [];
  const emergency = call && [call, ...joined].some((each) => each.emergency);
  const about = `Channel ${channel.channel}: ${call ? [call, ...joined].map(callText).join("; ") : words(channel.state)}`;
  const action = call ? "clear" : channel.state === "out_of_service" ? "enable" : channel.state === "control" ? "move" : "disable";
  const heading = emergency ? "EMERGENCY" : call && channel.state === "call" ? title(callKind(call)) : STATES[channel.state] ?? title(channel.state);
  return h("button.channel", {
    ...does("command", { action, channel: channel.channel, call: call?.call }),
    "data-key": channel.channel,
    "data-state": emergency ? "emergency" : channel.state,
    "data-talking": channel.talking,
    title: [about, channel.reason, channel.talker && `${partyText(channel, "talker")} is talking`].filter(Boolean).join("\n"),
  },
    h("span.top", null, h("b", null, channel.channel), h("span.state", null, heading), call && h("span.time", null, duration(state.uptime_s - call.since_s))),
    h("span.parties", null, tileLines(channel, call, joined)),
    level(state.levels_dbfs[channel.channel]),
    channel.carrier && signal(channel.carrier),
    votes(state.voting?.[channel.channel]));
}

export const showChannels = (state) => show($("channels"), state.channels.map((channel) => tile(channel, state)));

export function showQueue(state) {
  const age = (call) => state.uptime_s - call.since_s;
  const elsewhere = state.calls.filter((call) => !call.channel && (call.state === "connected" || age(call) > SLOW_SET_UP_S));
  const progress = { queued: "waits for a channel", waiting: "party is engaged", connected: "between gateways" };
  const entry = (call) =>
    h("li", { "data-key": call.call, "data-tone": call.emergency && "bad" },
      h("span.time", null, duration(age(call))),
      h("span.what", null,
        h("span", null, party(call, "from"), " → ", party(call, "to")),
        h("span.soft", null, `${title(callKind(call))}, ${progress[call.state] ?? call.state}`)),
      may("dispatcher") && h("button.small", { ...does("command", { action: "clear", call: call.call }), "aria-label": `Clear ${callText(call)}` }, "Clear"));
  const message = (each) =>
    h("li", { "data-key": each.key },
      h("span.time", null, duration(state.time - each.time)),
      h("span.what", null,
        h("span", null, h("bdi", null, messageText(each)), " → ", party(each, "to")),
        h("span.soft", null, each.until ? `Held until the radio is heard, or until ${clock(each.until)}` : "Message, waits for the radio")));
  const messages = state.waiting.filter((each) => each.until || state.time - each.time > SLOW_SET_UP_S);
  const entries = [...[...state.queue, ...elsewhere].map(entry), ...messages.map(message)];
  const unlisted = state.counts.queue - state.queue.length;
  show($("queue"), entries.length ? entries : h("li.empty", null, "Nothing is waiting."), unlisted > 0 && h("li.empty", null, `and ${count(unlisted)} more`));
  show($("queue-facts"), state.counts.queue ? `${count(state.counts.queue)} waiting` : "");
}

function networkPanel(network, own) {
  const condition = (site) =>
    site.name === own ? tag("this site", "plain") : !network.connected ? tag("unknown", "warn") : site.online ? tag("online", "good") : tag("offline", "bad");
  const row = (site) =>
    h("tr", { "data-key": site.name },
      h("td", null, h("bdi", null, site.name)),
      h("td", null, condition(site)),
      h("td.address", null, site.system_code === null ? "–" : systemCode(site.system_code)),
      h("td", null, site.control_channel ?? "–"),
      h("td", null, h("button.link", { ...does("radios-at", { site: site.name }), "aria-label": `Radios at ${site.name}` }, count(site.radios ?? 0))));
  return h("section.panel", { id: "network", "data-key": "network", "aria-label": "Network" },
    h("div.head", null, h("h2", null, "Network"), network.connected ? tag("connected", "good") : tag("cut off: this site works alone", "bad")),
    h("div.scrolling", null, h("table", null,
      h("thead", null, h("tr", null, ["Site", "State", "System", "Control", "Radios"].map((name) => h("th", null, name)))),
      h("tbody", null, network.sites.map(row)))));
}

function gatewayPanel(gateways) {
  const value = (given) => (given === true ? tag("yes", "good") : given === false ? tag("no", "warn") : h("bdi", null, given ?? "–"));
  const row = ([name, fields]) =>
    h("div.gateway", { "data-key": name }, h("h3", null, name),
      h("dl", null, Object.entries(fields).map(([key, given]) => h("div", null, h("dt.soft", null, words(key)), h("dd", null, value(given))))));
  return h("section.panel", { id: "gateways", "data-key": "gateways", "aria-label": "Gateways" },
    h("div.head", null, h("h2", null, "Gateways")), gateways.map(row));
}

function troublePanel(troubles) {
  const advice = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", null, part) : part));
  const row = (trouble) =>
    h("li", { "data-key": trouble.radio ?? "unknown" },
      h("div", null, trouble.radio ? party(trouble, "radio") : "An unknown radio", " ",
        h("span.soft", null, clock(trouble.time), trouble.times > 1 && `, ${count(trouble.times)} times`)),
      h("div", null, advice(trouble.text)),
      trouble.unlisted && may("administrator") && h("div.actions", null,
        h("button.small", does("adopt", { address: trouble.radio, fleet: trouble.likely_fleet }), trouble.likely_fleet ? ["Adopt into ", h("bdi", null, trouble.likely_fleet)] : "Adopt"),
        h("button.small", does("edit", { address: trouble.radio }), "Add with a name…")));
  return h("section.panel", { id: "troubles", "data-key": "troubles", "aria-label": "Radios in trouble" },
    h("div.head", null, h("h2", null, "Radios in trouble")), h("ul", null, troubles.map(row)));
}

function incidentPanel(incidents) {
  const row = (incident) =>
    h("li", { "data-key": incident.radio },
      h("div.actions", null, h("b", null, party(incident, "radio")),
        may("dispatcher") && !incident.others && h("span.actions", null, ["regroup", "dissolve"].map((name) =>
          h("button.small", { ...does(name, incident), "aria-label": `${name === "regroup" ? "Change" : "Dissolve"} ${partyText(incident, "radio")}` }, name === "regroup" ? "Change…" : "Dissolve…")))),
      h("ul.chips", null, incident.members.map((member) => h("li", null, party(member, "radio"))), incident.others > 0 && h("li.soft", null, `${incident.others} of other fleets`)));
  return h("section.panel", { id: "incidents", "data-key": "incidents", "aria-label": "Incident groups" },
    h("div.head", null, h("h2", null, "Incident groups")), h("ul", null, incidents.map(row)));
}

export function showLinks(state) {
  const gateways = Object.entries(state.gateways);
  show($("links"), state.incidents.length > 0 && incidentPanel(state.incidents), state.troubles.length > 0 && troublePanel(state.troubles), state.network && networkPanel(state.network, state.site.name), gateways.length > 0 && gatewayPanel(gateways));
}
