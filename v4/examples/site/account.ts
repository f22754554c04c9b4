// Sign-up, login, devices, password change and logout. The markup is in accountViews.ts.
import { Effect, Option, Schema } from "effect"
import { Auth, CurrentSession, Password, UserSessions } from "effect-session"
import { HttpRouter, HttpServerRequest } from "effect/http"
import { accountView, deviceName, type Entered, loginView, signUpView } from "./accountViews.js"
import { errorPage, goTo, notify, page, posted } from "./page.js"
import { auth, type User, Users } from "./users.js"

const Credentials = Schema.Struct({
  username: Schema.Trim,
  password: Schema.String,
  remember: Schema.optional(Schema.String),
  next: Schema.String.pipe(Schema.withDecodingDefault(Effect.succeed("/")))
})
const tooShort = "Choose a password of 8 characters or more."

const loggedIn = auth.requireUser({ redirectTo: "/login" })

const Next = Schema.Struct({ next: Schema.optional(Schema.String) })

// `next` is the visitor's own text, so it is checked before anything links or redirects to it.
const nextInUrl = Effect.map(HttpServerRequest.schemaSearchParams(Next), ({ next }) => Auth.safeNext(next))

const startSession = Effect.fnUntraced(function* (user: User, { next, remember }: Entered) {
  const { headers } = yield* HttpServerRequest.HttpServerRequest
  yield* auth.login({ user, device: { name: deviceName(headers["user-agent"] ?? "") } })
  yield* CurrentSession.setExpiry(remember === undefined ? "browser-close" : "default")
  return yield* goTo(Auth.safeNext(next), "good", `Welcome, ${user.name}.`)
})

const showSignUp = Effect.flatMap(nextInUrl, (next) => page("Sign up", signUpView({ next })))

const signUp = Effect.gen(function* () {
  const { password, ...entered } = yield* posted(Credentials)
  const problem = entered.username === "" ? "Choose a name." : password.length < 8 ? tooShort : undefined
  if (problem === undefined) {
    const users = yield* Users
    const user = yield* users.add(entered.username, yield* Password.hash(password))
    if (Option.isSome(user)) return yield* startSession(user.value, entered)
  }
  yield* notify("bad", problem ?? "That name is taken.")
  return yield* page("Sign up", signUpView(entered))
})

const showLogin = Effect.gen(function* () {
  yield* CurrentSession.setTestCookie
  return yield* page("Log in", loginView({ next: yield* nextInUrl }))
})

const checkLogin = Effect.gen(function* () {
  const { password, ...entered } = yield* posted(Credentials)
  const found = yield* auth.authenticate({ username: entered.username, password })
  if (Option.isSome(found)) return yield* startSession(found.value.user, entered)
  yield* notify("bad", "That name and password do not match.")
  return yield* page("Log in", loginView(entered))
})

const logIn = Effect.catchTag(checkLogin, "CsrfError", (error) =>
  Effect.gen(function* () {
    // A login in another tab has replaced this form's token, and has done what the form was for.
    const user = yield* auth.getUser
    if (Option.isSome(user)) {
      const { next } = yield* HttpServerRequest.schemaBodyUrlParams(Next)
      return yield* goTo(Auth.safeNext(next), "good", `You are already logged in as ${user.value.name}.`)
    }
    // The login page set a test cookie, so its absence means that the browser keeps none.
    if (yield* CurrentSession.testCookieWorked) return yield* error
    return errorPage(400, "This site needs cookies", "Allow cookies, then load the login page again.")
  })
)

// This site runs on any engine, so it asks whether devices can be listed. With a fixed engine, the types know.
const ifListable = <A, E, R>(
  effect: Effect.Effect<A, E, R>
): Effect.Effect<Option.Option<A>, E, Exclude<R, UserSessions.UserSessions>> =>
  Effect.gen(function* () {
    const listing = yield* Effect.serviceOption(UserSessions.UserSessions)
    if (Option.isNone(listing)) return Option.none()
    return Option.some(yield* Effect.provideService(effect, UserSessions.UserSessions, listing.value))
  })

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
  yield* Users.use((users) => users.setHash(user.id, hash))
  yield* auth.updateSessionAuthHash({ ...user, hash })
  return yield* goTo("/account", "good", "Password changed. Your other devices are logged out.")
})

const logOut = Effect.gen(function* () {
  yield* posted(Schema.Struct({}))
  yield* auth.logout
  return yield* goTo("/", "good", "You are logged out.")
})

/** The account routes. */
export const AccountRoutes = HttpRouter.addAll([
  HttpRouter.route("GET", "/signup", showSignUp),
  HttpRouter.route("POST", "/signup", signUp),
  HttpRouter.route("GET", "/login", showLogin),
  HttpRouter.route("POST", "/login", logIn),
  HttpRouter.route("GET", "/account", showAccount),
  HttpRouter.route("POST", "/account/revoke", revoke),
  HttpRouter.route("POST", "/account/password", changePassword),
  HttpRouter.route("POST", "/logout", logOut)
])
