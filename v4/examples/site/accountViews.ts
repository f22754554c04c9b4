// The markup of the account pages.
import { DateTime, Option } from "effect"
import type { UserSessions } from "effect-session"
import { type Html, html } from "./html.js"
import type { Form } from "./page.js"

type Device = UserSessions.Info & { readonly current: boolean }

/** What a password that is too short is told. */
export const tooShort = "Choose a password of 8 characters or more."

/** A rough name for a browser, such as "Firefox on Linux". */
export const deviceName = (userAgent: string): string => {
  const first = (...names: Array<string>): string | undefined => names.find((name) => userAgent.includes(name))
  const system = first("Android", "iPhone", "iPad", "Windows", "Mac", "Linux")
  return (first("Firefox", "Chrome", "Safari") ?? "A browser") + (system ? ` on ${system}` : "")
}

/** What a login or sign-up form starts with: where to go afterwards, and what was typed at the last try. */
export interface Entered {
  readonly next: string
  readonly username?: string
  readonly remember?: string | undefined
}

const identity = ({ next, username = "" }: Entered): Html =>
  html`<input type="hidden" name="next" value="${next}" />
    <label>Name <input name="username" value="${username}" autocomplete="username" required /></label>`

const password = (label: string, name: string, autocomplete: string): Html =>
  html`<label>${label} <input name="${name}" type="password" autocomplete="${autocomplete}" required /></label>`

/** The sign-up form. */
export const signUpView =
  (entered: Entered) =>
  (form: Form): Html => {
    const fields = html`${identity(entered)} ${password("Password", "password", "new-password")}`
    return html`<section class="narrow">${form("/signup", html`${fields} <button>Sign up</button>`)}</section>`
  }

/** The login form. */
export const loginView =
  (entered: Entered) =>
  (form: Form): Html => {
    const checked = entered.remember !== undefined && "checked"
    const remember = html`<label class="tick"><input type="checkbox" name="remember" ${checked} /> Remember me</label>`
    const fields = html`${identity(entered)} ${password("Password", "password", "current-password")} ${remember}`
    return html`<section class="narrow">${form("/login", html`${fields} <button>Log in</button>`)}</section>
      <p class="onward">
        New here? <a href="/signup?next=${encodeURIComponent(entered.next)}">Make an account</a> ·
        <a href="/forgot">Forgot your password?</a>
      </p>`
  }

const narrow = (form: Form, action: string, fields: Html, button: string): Html =>
  html`<section class="narrow">${form(action, html`${fields} <button>${button}</button>`)}</section>`

const code = html`<label>Code <input name="code" inputmode="numeric" autocomplete="one-time-code" required /></label>`

/** The second step of a login. */
export const codeView =
  (next: string) =>
  (form: Form): Html =>
    narrow(form, "/login/code", html`<input type="hidden" name="next" value="${next}" /> ${code}`, "Continue")

/** The form that asks for a link to reset a password. */
export const forgotView = (form: Form): Html =>
  narrow(
    form,
    "/forgot",
    html`<label>Name <input name="username" autocomplete="username" required /></label>`,
    "Send a link"
  )

/** The form that such a link leads to. */
export const resetView =
  (name: string, token: string) =>
  (form: Form): Html => {
    const fields = html`<input type="hidden" name="token" value="${token}" />
      ${password("New password", "password", "new-password")}`
    return html`<p class="lead">This is for the account ${name}.</p>
      ${narrow(form, "/reset", fields, "Set password")}`
  }

/** The key to give an authenticator app, and a form for its first code. */
export const authenticatorView =
  (secret: string) =>
  (form: Form): Html =>
    html`<p class="lead">
        Give your app this key, and then type its code: <code>${secret.replace(/.{4}(?!$)/g, "$& ")}</code>
      </p>
      ${narrow(form, "/account/authenticator", code, "Turn on")}`

const when = (time: DateTime.Utc | undefined): string =>
  time ? `${DateTime.formatUtc(time, { locale: "en-GB", dateStyle: "medium", timeStyle: "short" })} UTC` : "earlier"

const deviceView = (form: Form, { createdAt, current, device, handle, lastActiveAt }: Device): Html => {
  const revoke = form("/account/revoke", html`<button class="quiet" name="handle" value="${handle}">Revoke</button>`)
  return html`<li class="row">
    <div>
      <strong>${device["name"] ?? "Unknown"}</strong>
      <p>Logged in ${when(createdAt)} · active ${when(lastActiveAt)}</p>
    </div>
    ${current ? html`<span class="badge">This device</span>` : revoke}
  </li>`
}

/** The list of devices, and the password form. */
export const accountView =
  (devices: Option.Option<ReadonlyArray<Device>>, hasAuthenticator: boolean) =>
  (form: Form): Html => {
    const list = Option.match(devices, {
      onNone: () => html`<p>This session engine cannot list them.</p>`,
      onSome: (all) =>
        html`<ul>
          ${all.map((device) => deviceView(form, device))}
        </ul>`
    })
    const fields = html`${password("Current password", "current", "current-password")}
    ${password("New password", "password", "new-password")}`
    return html`<section>
        <h2>Your devices</h2>
        ${list}
      </section>
      <section class="inline">
        <h2>Password</h2>
        ${form("/account/password", html`${fields} <button>Change password</button>`)}
      </section>
      <p class="onward">
        ${hasAuthenticator ? "Logging in takes a code from your app." : html`<a href="/account/authenticator">Add an authenticator app</a>`}
      </p>`
  }
