// Sign-up, login, devices and logout. Passwords and authenticator apps are in security.ts, and markup in accountViews.ts.
import { Effect, Option, Schema } from "effect"
import { Auth, type Csrf, CurrentSession, Password, UserSessions } from "effect-session"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import { accountView, codeView, deviceName, type Entered, loginView, signUpView, tooShort } from "./accountViews.js"
import { errorPage, goTo, notify, page, posted, type Reply } from "./page.js"
import { accounts, auth, type User, Users } from "./users.js"

const Credentials = Schema.Struct({
  username: Schema.Trim,
  password: Schema.String,
  remember: Schema.optional(Schema.String),
  next: Schema.String.pipe(Schema.withDecodingDefault(Effect.succeed("/")))
})

const loggedIn = auth.requireUser({ redirectTo: "/login" })

const Next = Schema.Struct({ next: Schema.optional(Schema.String) })

// `next` is the visitor's own text, so it is checked before anything links or redirects to it.
const nextInUrl = Effect.map(HttpServerRequest.schemaSearchParams(Next), ({ next }) => Auth.safeNext(next))

const welcome = (user: User, next: unknown): Reply => goTo(Auth.safeNext(next), "good", `Welcome, ${user.name}.`)

const startSession = Effect.fnUntraced(function* (user: User, { next, remember }: Entered) {
  const { headers } = yield* HttpServerRequest.HttpServerRequest
  const device = { name: deviceName(headers["user-agent"] ?? "") }
  const expiry = remember === undefined ? "browser-close" : "default"
  if (yield* Users.use((users) => users.hasAuthenticator(user))) {
    yield* accounts.beginLogin({ user, device, expiry })
    return HttpServerResponse.redirect(`/login/code?next=${encodeURIComponent(next)}`, { status: 303 })
  }
  yield* accounts.login({ user, device, expiry })
  return yield* welcome(user, next)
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
  const tryAgain = Effect.fnUntraced(function* (problem: string, status: number) {
    yield* notify("bad", problem)
    return HttpServerResponse.setStatus(yield* page("Log in", loginView(entered)), status)
  })
  return yield* accounts.authenticate({ username: entered.username, password }).pipe(
    Effect.flatMap((found) =>
      Option.isSome(found)
        ? startSession(found.value.user, entered)
        : tryAgain("That name and password do not match.", 200)
    ),
    Effect.catchTag("TooManyAttempts", ({ message }) => tryAgain(message, 429))
  )
})

const showCode = Effect.gen(function* () {
  if (Option.isNone(yield* accounts.pendingUser)) return HttpServerResponse.redirect("/login", { status: 303 })
  return yield* page("Your code", codeView(yield* nextInUrl))
})

const checkCode = Effect.gen(function* () {
  const { code, next } = yield* posted(Schema.Struct({ code: Schema.Trim, next: Schema.String }))
  const tryAgain = ({ message }: Error): Reply => goTo(`/login/code?next=${encodeURIComponent(next)}`, "bad", message)
  return yield* accounts
    .finishLogin(code, (user) => Users.use((users) => users.useCode(user, code)))
    .pipe(
      Effect.flatMap((user) => welcome(user, next)),
      Effect.catchTags({
        WrongCode: tryAgain,
        TooManyAttempts: tryAgain,
        NoPendingLogin: ({ message }) => goTo("/login", "bad", message)
      })
    )
})

const onStaleForm = Effect.fnUntraced(function* (error: Csrf.CsrfError) {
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
  const user = yield* loggedIn
  const hasApp = yield* Users.use((users) => users.hasAuthenticator(user))
  return yield* page("Your account", accountView(yield* ifListable(auth.sessions), hasApp))
})

const revoke = Effect.gen(function* () {
  const user = yield* loggedIn
  const { handle } = yield* posted(Schema.Struct({ handle: Schema.String }))
  yield* ifListable(UserSessions.revoke(String(user.id), handle))
  return yield* goTo("/account", "good", "That device is logged out.")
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
  HttpRouter.route("POST", "/login", Effect.catchTag(checkLogin, "CsrfError", onStaleForm)),
  HttpRouter.route("GET", "/login/code", showCode),
  HttpRouter.route("POST", "/login/code", Effect.catchTag(checkCode, "CsrfError", onStaleForm)),
  HttpRouter.route("GET", "/account", showAccount),
  HttpRouter.route("POST", "/account/revoke", revoke),
  HttpRouter.route("POST", "/logout", logOut)
])
