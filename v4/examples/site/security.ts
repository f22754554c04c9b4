// Changing a password, resetting a forgotten one, and adding an authenticator app.
import { Config, Effect, Option, Schema } from "effect"
import { CurrentSession, Session } from "effect-session"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import { Secret } from "otpauth"
import { authenticatorView, forgotView, resetView, tooShort } from "./accountViews.js"
import { goTo, page, posted, type Reply } from "./page.js"
import { accounts, auth, stepOf, Users } from "./users.js"

const changePassword = Effect.gen(function* () {
  const change = yield* posted(Schema.Struct({ current: Schema.String, password: Schema.String }))
  if (change.password.length < 8) return yield* goTo("/account", "bad", tooShort)
  yield* accounts.changePassword({ ...change, redirectTo: "/login" })
  return yield* goTo("/account", "good", "Password changed. Your other devices are logged out.")
}).pipe(Effect.catchTag(["WrongPassword", "TooManyAttempts"], ({ message }) => goTo("/account", "bad", message)))

const sendLink = Effect.gen(function* () {
  const { username } = yield* posted(Schema.Struct({ username: Schema.Trim }))
  const user = yield* Users.use((users) => users.byName(username))
  if (Option.isSome(user)) {
    // A real site mails this. Its host comes from the settings, since the request's could be anyone's.
    const port = yield* Config.withDefault(Config.Port("PORT"), 3000)
    const token = yield* accounts.token(user.value, { purpose: "reset" })
    yield* Effect.log(`A link to reset a password: http://127.0.0.1:${port}/reset?token=${token}`)
  }
  return yield* goTo("/login", "good", "If that name has an account, a link is in the server's console.")
})

const askAgain = ({ message }: Error): Reply => goTo("/forgot", "bad", message)

const showReset = Effect.gen(function* () {
  const { token = "" } = yield* HttpServerRequest.schemaSearchParams(
    Schema.Struct({ token: Schema.optional(Schema.String) })
  )
  const { user } = yield* accounts.checkToken(token, "reset")
  const response = yield* page("Choose a password", resetView(user.name, token))
  // The token is in this page's address, which must not be passed on.
  return HttpServerResponse.setHeader(response, "referrer-policy", "strict-origin")
}).pipe(Effect.catchTag("InvalidToken", askAgain))

const reset = Effect.gen(function* () {
  const { password, token } = yield* posted(Schema.Struct({ token: Schema.String, password: Schema.String }))
  if (password.length < 8) return yield* goTo(`/reset?token=${encodeURIComponent(token)}`, "bad", tooShort)
  yield* accounts.resetPassword(token, password)
  return yield* goTo("/login", "good", "Your password is set. Log in with it.")
}).pipe(Effect.catchTag("InvalidToken", askAgain))

const NewSecret = Session.field("authenticator", Schema.String, { expiresAfter: "10 minutes" })

const recentUser = auth.requireUser({ redirectTo: "/login", within: "10 minutes" })

const showAuthenticator = Effect.gen(function* () {
  yield* recentUser
  const secret = yield* CurrentSession.setDefault(NewSecret, new Secret().base32)
  return yield* page("Add an authenticator app", authenticatorView(secret))
})

const addAuthenticator = Effect.gen(function* () {
  const user = yield* recentUser
  const { code } = yield* posted(Schema.Struct({ code: Schema.Trim }))
  const secret = Option.filter(yield* CurrentSession.get(NewSecret), (secret) => stepOf(secret, code) !== undefined)
  if (Option.isNone(secret)) return yield* goTo("/account/authenticator", "bad", "That code is wrong.")
  yield* Users.use((users) => users.addAuthenticator(user, secret.value))
  yield* CurrentSession.remove(NewSecret)
  return yield* goTo("/account", "good", "From now on, logging in takes a code too.")
})

/** The routes for passwords and authenticator apps. */
export const SecurityRoutes = HttpRouter.addAll([
  HttpRouter.route("POST", "/account/password", changePassword),
  HttpRouter.route("GET", "/forgot", page("Forgot your password?", forgotView)),
  HttpRouter.route("POST", "/forgot", sendLink),
  HttpRouter.route("GET", "/reset", showReset),
  HttpRouter.route("POST", "/reset", reset),
  HttpRouter.route("GET", "/account/authenticator", showAuthenticator),
  HttpRouter.route("POST", "/account/authenticator", addAuthenticator)
])
