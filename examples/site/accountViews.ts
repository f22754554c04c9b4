// The markup of the account pages.
import { DateTime, Option } from "effect"
import type { UserSessions } from "effect-session"
import { type Html, html } from "./html.js"
import type { Form } from "./page.js"

type Device = UserSessions.Info & { readonly current: boolean }

/** A rough name for a browser, such as "Firefox on Linux". */
export const deviceName = (userAgent: string): string => {
  const first = (...names: Array<string>): string | undefined => names.find((name) => userAgent.includes(name))
  const system = first("Android", "iPhone", "iPad", "Windows", "Mac", "Linux")
  return (first("Firefox", "Chrome", "Safari") ?? "A browser") + (system ? ` on ${system}` : "")
}

const username = html`<label>Name <input name="username" autocomplete="username" required /></label>`

const password = (label: string, name: string, autocomplete: string): Html =>
  html`<label>${label} <input name="${name}" type="password" autocomplete="${autocomplete}" required /></label>`

/** The sign-up form. */
export const signUpView = (form: Form): Html =>
  html`<section class="narrow">
    ${form("/signup", html`${username} ${password("Password", "password", "new-password")} <button>Sign up</button>`)}
  </section>`

/** The login form. */
export const loginView = (form: Form): Html => {
  const remember = html`<label class="tick"><input type="checkbox" name="remember" /> Remember me</label>`
  const fields = html`${username} ${password("Password", "password", "current-password")} ${remember}`
  return html`<section class="narrow">${form("/login", html`${fields} <button>Log in</button>`)}</section>`
}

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
  (devices: Option.Option<ReadonlyArray<Device>>) =>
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
      </section>`
  }
