// Who is using the page: logging in and out, and what that user may do.

import { ask, post, reconnect } from "./api.js";
import { $, show, stored } from "./dom.js";

const ROLES = ["viewer", "dispatcher", "administrator"];

/** As `/api/me` gives it. `name` is null until someone has logged in. */
export const me = { name: null, role: null, limited: false, fleets: [], accounts: false };
let asking = null;
let shownFor = null;
let byToken = true;

/** Whether to offer something. Before a log-in all is offered, and asks for one. */
export const may = (role, wholeSite = false) => !me.name || (ROLES.indexOf(me.role) >= ROLES.indexOf(role) && !(wholeSite && me.limited));

function become(user) {
  const before = JSON.stringify(me);
  if (shownFor && user.name && user.name !== shownFor) return location.reload(); // nothing of the last user's may stay on screen
  shownFor = user.name ?? shownFor;
  Object.assign(me, { limited: false, fleets: [] }, user);
  $("lock").textContent = me.name === "(token)" ? "Forget token" : me.name ?? (me.accounts ? "Log in" : "Enter token");
  document.body.dataset.role = me.name ? me.role : "";
  if (JSON.stringify(me) !== before) dispatchEvent(new Event("user"));
}

export const refreshUser = () => ask("api/me").then(become, () => {});

function drawForm(token) {
  byToken = token;
  show($("login-title"), token ? "Enter the site's token" : "Log in");
  for (const [id, used] of [["by-token", token], ["by-name", !token]]) Object.assign($(id), { hidden: !used, disabled: !used });
  Object.assign($("login-way"), { hidden: !me.accounts, textContent: token ? "Use a name" : "Use the token" });
  $(token ? "token" : "login-name").focus();
}

/** Resolves to whether someone is logged in, after asking if need be. */
export function needLogIn(why = "") {
  if (me.name) return Promise.resolve(true);
  if (why) show($("login-error"), why);
  asking ??= new Promise((resolve) => {
    $("login-form").reset();
    show($("login-error"), why);
    $("login-dialog").addEventListener("close", () => resolve(Boolean(me.name)), { once: true });
    $("login-dialog").showModal();
    drawForm(!me.accounts);
  }).finally(() => (asking = null));
  return asking;
}

/** The site has answered 401. */
export async function lostLogIn() {
  const was = shownFor; // `me` may have heard of it first
  await refreshUser();
  const why = was === "(token)" ? "The site's token has been changed." : "Your log-in has ended.";
  return needLogIn(was && !me.name ? why : "");
}

/** Run `action` once someone is logged in, and again if that log-in has ended. Resolves to null if nobody logs in. */
export async function loggedIn(action) {
  for (let ready = await needLogIn(); ready; ready = await lostLogIn()) {
    try {
      return await action();
    } catch (error) {
      if (error.status !== 401) throw error;
    }
  }
  return null;
}

async function logIn(proof) {
  become(await post("api/login", proof));
  $("login-dialog").close();
  $("login-form").reset();
  reconnect();
}

async function submit(event) {
  event.preventDefault();
  const proof = byToken ? { token: $("token").value } : { name: $("login-name").value, password: $("login-password").value };
  show($("login-error"));
  await logIn({ ...proof, remember: $("remember").checked }).catch((error) => show($("login-error"), error.message));
}

/** A fragment is never sent to a server, so a link may carry the token there. */
async function takeTokenFromLink() {
  const token = location.hash.match(/^#token=(.+)$/)?.[1];
  if (!token) return;
  history.replaceState(null, "", location.pathname);
  await logIn({ token }).catch((error) => needLogIn(error.status === 401 ? "The token in this link is not the site's token." : error.message) && null);
}

/** Pages of an earlier release kept the token in the browser. */
async function takeRememberedToken() {
  const [kept, token] = [stored("token"), stored("token").get()];
  if (!token || me.name) return;
  await logIn({ token, remember: true }).then(() => kept.set(null), (error) => error.status === 401 && kept.set(null));
}

export async function logOut() {
  await post("api/logout");
  location.reload();
}

export async function setUpLogIn() {
  $("login-form").addEventListener("submit", submit);
  $("login-way").addEventListener("click", () => drawForm(!byToken));
  $("lock").addEventListener("click", () => (!me.name ? needLogIn() : me.name === "(token)" ? logOut() : dispatchEvent(new Event("own-account"))));
  addEventListener("hashchange", takeTokenFromLink);
  await refreshUser();
  await takeRememberedToken();
  await takeTokenFromLink();
}
