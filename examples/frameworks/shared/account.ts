// What every example does with its session. None of it knows which framework it is in, or which version of Effect.
import { Effect, Option, Schema } from "effect"
import { Auth, Csrf, CurrentSession, Session } from "effect-session"

const password = "analytical engine"

// Any name logs in with the one password. A real site has Password.backend over its table of users.
const anyName = Auth.backend({
  name: "anyName",
  credentials: Schema.Struct({ username: Schema.String, password: Schema.String }),
  authenticate: (given) => Effect.succeed(given.password === password ? Option.some(given.username) : Option.none()),
  getUser: (name) => Effect.succeedSome(name)
})

/** Login and logout, for users who are only a name. */
export const auth = Auth.make({ backends: [anyName], id: (name) => name })

const Count = Session.field("count", Schema.Number, { default: () => 0 })

/** Counts a visit, and says which it is. */
export const count = Effect.map(
  CurrentSession.update(Count, (n) => n + 1),
  (n) => `count ${n}`
)

/** Checks a posted login form, and gives the path to go on to. */
export const logIn = Effect.fnUntraced(function* (form: Readonly<Record<string, unknown>>) {
  yield* Csrf.verify(form["csrf"])
  const found = yield* auth.authenticate(form)
  if (Option.isNone(found)) return "/login"
  yield* auth.login(found.value)
  return Auth.safeNext(form["next"], "/account")
})

/** Checks a posted logout form, and gives the path to go on to. */
export const logOut = Effect.fnUntraced(function* (form: Readonly<Record<string, unknown>>) {
  yield* Csrf.verify(form["csrf"])
  yield* auth.logout
  return "/login"
})

/** The user's name, for a page. An anonymous visitor is sent to log in. */
export const pageUser = auth.requireUser({ redirectTo: "/login" })

/** The user's name, for an API. An anonymous visitor gets 401. */
export const apiUser = auth.requireUser()

/** What the counter sets for itself. The session's cookie must not go out as `public`, so the library amends these. */
export const ownHeaders = { "cache-control": "public, max-age=60", vary: "Accept-Language" }
