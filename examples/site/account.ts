// Sign-up, login, devices, password change and logout. The markup is in accountViews.ts.
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "@effect/platform"
import { Effect, Option, Schema } from "effect"
import { CurrentSession, Password, UserSessions } from "effect-session"
import { accountView, deviceName, loginView, signUpView } from "./accountViews.js"
import { goTo, page, posted } from "./page.js"
import { auth, type User, Users } from "./users.js"

const Credentials = Schema.Struct({
  username: Schema.Trim,
  password: Schema.String,
  remember: Schema.optional(Schema.String)
})
const tooShort = "Choose a password of 8 characters or more."

const loggedIn = auth.requireUser({ redirectTo: "/login" })

const startSession = Effect.fnUntraced(function* (user: User, remember: boolean) {
  const { headers } = yield* HttpServerRequest.HttpServerRequest
  yield* auth.login({ user, device: { name: deviceName(headers["user-agent"] ?? "") } })
  yield* CurrentSession.setExpiry(remember ? "default" : "browser-close")
  return yield* goTo("/", "good", `Welcome, ${user.name}.`)
})

const signUp = Effect.gen(function* () {
  const { password, username } = yield* posted(Credentials)
  if (username === "") return yield* goTo("/signup", "bad", "Choose a name.")
  if (password.length < 8) return yield* goTo("/signup", "bad", tooShort)
  const user = yield* Users.add(username, yield* Password.hash(password))
  return yield* Option.isSome(user) ? startSession(user.value, false) : goTo("/signup", "bad", "That name is taken.")
})

const logIn = Effect.gen(function* () {
  // The login page set a test cookie. Without cookies there is no session to hold a message, so this one is plain.
  if (!(yield* CurrentSession.testCookieWorked)) {
    return HttpServerResponse.text("Allow cookies, then load the login page again.", { status: 400 })
  }
  const credentials = yield* posted(Credentials)
  const found = yield* auth.authenticate(credentials)
  if (Option.isNone(found)) return yield* goTo("/login", "bad", "That name and password do not match.")
  yield* CurrentSession.deleteTestCookie
  return yield* startSession(found.value.user, credentials.remember !== undefined)
})

// This site runs on any engine, so it asks whether devices can be listed. With a fixed engine, the types know.
const ifListable = <A, E, R>(
  effect: Effect.Effect<A, E, R>
): Effect.Effect<Option.Option<A>, E, Exclude<R, UserSessions.UserSessions>> =>
  Effect.flatMap(
    Effect.serviceOption(UserSessions.UserSessions),
    Effect.transposeMapOption((users) => Effect.provideService(effect, UserSessions.UserSessions, users))
  )

const showAccount = Effect.gen(function* () {
  yield* loggedIn
  return yield* page("Your account", accountView(yield* ifListable(auth.sessions)))
})

const revoke = Effect.gen(function* () {
  const user = yield* loggedIn
  const { handle } = yield* posted(Schema.Struct({ handle: Schema.String }))
  yield* ifListable(UserSessions.revoke(String(user.id), handle))
  return yield* goTo("/account", "good", "That device is logged out.")
})

const changePassword = Effect.gen(function* () {
  const user = yield* loggedIn
  const { current, password } = yield* posted(Schema.Struct({ current: Schema.String, password: Schema.String }))
  if (!(yield* Password.verify(current, user.hash))) return yield* goTo("/account", "bad", "That is not your password.")
  if (password.length < 8) return yield* goTo("/account", "bad", tooShort)
  const hash = yield* Password.hash(password)
  yield* Users.setHash(user.id, hash)
  yield* auth.updateSessionAuthHash({ ...user, hash })
  return yield* goTo("/account", "good", "Password changed. Your other devices are logged out.")
})

const logOut = Effect.gen(function* () {
  yield* posted(Schema.Struct({}))
  yield* auth.logout
  return yield* goTo("/", "good", "You are logged out.")
})

/** The account routes. */
export const account = HttpRouter.empty.pipe(
  HttpRouter.get("/signup", page("Sign up", signUpView)),
  HttpRouter.post("/signup", signUp),
  HttpRouter.get("/login", Effect.zipRight(CurrentSession.setTestCookie, page("Log in", loginView))),
  HttpRouter.post("/login", logIn),
  HttpRouter.get("/account", showAccount),
  HttpRouter.post("/account/revoke", revoke),
  HttpRouter.post("/account/password", changePassword),
  HttpRouter.post("/logout", logOut)
)
