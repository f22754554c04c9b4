// What every page shares: the layout, flash messages, and forms that carry a CSRF token.
import { Effect, Option, Schema } from "effect"
import { Csrf, type CurrentSession, Flash } from "effect-session"
import { HttpServerRequest, HttpServerResponse } from "effect/http"
import { readFileSync } from "node:fs"
import { Html, html } from "./html.js"
import { auth } from "./users.js"

const flash = Flash.make("flash", Schema.Struct({ kind: Schema.Literals(["good", "bad"]), text: Schema.String }))

const style = new Html(`<style>${readFileSync(new URL("style.css", import.meta.url), "utf8")}</style>`)

/** Builds a form that posts to `action`. */
export type Form = (action: string, content: Html) => Html

const layout = (title: string, links: Html | false, content: Html): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.html(
    html`<!doctype html>
      <html lang="en">
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width" />
        <link rel="icon" href="data:," />
        <title>${title} · The Tea Shelf</title>
        ${style}
        <header>
          <a class="brand" href="/">The Tea Shelf</a>
          <nav>${links}</nav>
        </header>
        <main>${content}</main>
      </html>`.text
  )

/** Renders a page, with the messages that were waiting for it. */
export const page = Effect.fnUntraced(function* (title: string, content: (form: Form) => Html) {
  const user = yield* auth.getUser
  const token = yield* Csrf.token
  const messages = yield* flash.take
  const form: Form = (action, fields) =>
    html`<form method="post" action="${action}"><input type="hidden" name="csrf" value="${token}" />${fields}</form>`
  const links = Option.match(user, {
    onNone: () => html`<a href="/login">Log in</a> <a href="/signup">Sign up</a>`,
    onSome: ({ name }) =>
      html`<a class="name" href="/account">${name}</a> ${form("/logout", html`<button class="plain">Log out</button>`)}`
  })
  const notices = messages.map(({ kind, text }) => html`<p role="status" class="${kind}">${text}</p>`)
  return layout(
    title,
    links,
    html`${notices}
      <h1>${title}</h1>
      ${content(form)}`
  )
})

/** Renders an error. It leaves the session alone, so a stray request neither starts one nor takes its messages. */
export const errorPage = (status: number, title: string, advice: string): HttpServerResponse.HttpServerResponse => {
  const content = html`<h1>${title}</h1>
    <p class="lead">${advice}</p>
    <p class="onward"><a href="/">Back to the shelf</a></p>`
  return HttpServerResponse.setStatus(layout(title, false, content), status)
}

/** Queues a message for the next page that is rendered. */
export const notify = (kind: "good" | "bad", text: string): CurrentSession.Write => flash.add({ kind, text })

/** Reads a posted form, once its CSRF token holds. */
export const posted = Effect.fnUntraced(function* <A, I extends Record<string, string | undefined>>(
  fields: Schema.Codec<A, I>
) {
  const body = yield* HttpServerRequest.schemaBodyUrlParams(Schema.Record(Schema.String, Schema.String))
  yield* Csrf.verify(body["csrf"])
  return yield* Schema.decodeUnknownEffect(fields)(body)
})

/** A response that uses the session. */
export type Reply = CurrentSession.Write<HttpServerResponse.HttpServerResponse>

/** Redirects, leaving a message for the page that follows. */
export const goTo = (path: string, kind: "good" | "bad", text: string): Reply =>
  Effect.as(notify(kind, text), HttpServerResponse.redirect(path, { status: 303 }))
