// The site that a seed stands for: its settings, its users, and what each kind of request does.
import { Effect, HttpServerRespondable, HttpServerResponse, Layer, Option, Schema } from "#test/effect"
import {
  Accounts,
  Auth,
  Csrf,
  CurrentSession,
  NamedSession,
  Password,
  Session,
  SessionMiddleware,
  Throttle,
  UserSessions
} from "effect-session"
import { engineOver, newDriver } from "../support/drivers.js"

export const minutes = (count) => count * 60_000

export const age = minutes(60)

export const [oldSecret, newSecret] = ["o".repeat(32), "n".repeat(32)]

const Log = Session.field("log", Schema.Array(Schema.Number), { default: () => [] })
const Basket = Session.field("basket", Schema.Number)
const Named = NamedSession.make("named")

/** Draws a site's features. */
export const drawFeatures = (pick) => ({
  maxSessions: pick([undefined, undefined, 1, 2]),
  keepsLanguage: pick([false, true]),
  sliding: pick([undefined, undefined, { saveEveryRequest: true }, { touchEvery: "1 minute" }]),
  absoluteAge: pick([undefined, undefined, minutes(70)]),
  isNamed: pick([false, false, false, true]),
  hasStaff: pick([false, false, true]),
  rotatesSecret: pick([false, false, true]),
  upgradesHashes: pick([false, false, false, true]),
  hasAccounts: pick([false, false, true]),
  /** The time that passes before the schedule, and after it. */
  before: pick([0, 0, 0, minutes(40), minutes(61)]),
  after: pick([0, 0, minutes(40)])
})

/** The accounts to draw from. The member of staff has the same id as a customer. */
export const accountsOf = ({ hasStaff }) => [
  "ada",
  "ada",
  "ada",
  "bob",
  ...(hasStaff ? ["staff ada", "staff ada"] : [])
]

export const idOf = (account) => account.replace("staff ", "")

export const isStaff = (account) => account.startsWith("staff ")

/** `onNewHash` is the effect to run when an account's hash is replaced, and `gate` holds a request until its turn. */
export const makeSite = (features, onNewHash, gate) => {
  // A hash is its age, a salt and the password.
  const hashes = { ada: "old 0 a", bob: "old 0 b", "staff ada": "old 0 s" }
  const passwordIn = (hash) => hash.split(" ")[2]
  const state = { upgrades: false, salt: 0, usedCodes: new Set() }
  const hasher = {
    recognizes: () => true,
    hash: (password) => Effect.sync(() => `new ${++state.salt} ${password}`),
    verify: (password, hash) => Effect.succeed(passwordIn(hash) === password),
    isOutdated: (hash) => state.upgrades && hash.startsWith("old")
  }
  const useCode = (_, code) =>
    Effect.map(
      gate("code"),
      () => code !== "wrong" && !state.usedCodes.has(code) && state.usedCodes.add(code).has(code)
    )
  const authFor = (name) => {
    const find = (id) => {
      const account = name === undefined ? id : `${name} ${id}`
      return Effect.sync(() =>
        account in hashes ? Option.some({ id, account, hash: hashes[account] }) : Option.none()
      )
    }
    const upgradeHash = ({ account, hash: old }, hash) =>
      Effect.suspend(() =>
        hashes[account] === old ? Effect.map(onNewHash(account), () => (hashes[account] = hash)) : Effect.void
      )
    const replaceHash = (user, hash) => Effect.all([gate("new hash"), upgradeHash(user, hash), gate("hash stored")])
    const users = { findByUsername: find, findById: find, passwordHash: ({ hash }) => hash, upgradeHash, replaceHash }
    return Auth.make({
      name,
      backends: [Password.backend({ ...users, hashers: [hasher] })],
      id: ({ id }) => id,
      maxSessions: features.maxSessions,
      keepOnLogout: features.keepsLanguage ? ["language"] : []
    })
  }
  const [customers, staff] = [authFor(undefined), authFor("staff")]
  const authOf = (account) => (isStaff(account) ? staff : customers)
  const users = Effect.forEach(features.hasStaff ? [customers, staff] : [customers], ({ getUser }) => getUser)

  const actionsFor = (request) => {
    const auth = authOf(request.user)
    const accounts = Accounts.make(auth, { username: ({ id }) => id })
    const { authenticate, login } = features.hasAccounts ? accounts : auth
    const known = passwordIn(hashes[request.user])
    const authenticated = Effect.suspend(() =>
      Effect.map(
        authenticate({ username: idOf(request.user), password: passwordIn(hashes[request.user]) }),
        Option.getOrThrow
      )
    )
    const write = CurrentSession.update(Log, (log) => [...log, request.id])
    const open = Effect.as(gate("run"), request.id)
    return {
      read: Effect.void,
      peek: CurrentSession.keys,
      write,
      save: Effect.andThen(write, CurrentSession.save),
      speak: CurrentSession.set("language", request.id),
      take: Effect.map(CurrentSession.take("code"), (code) => (request.code = Option.getOrUndefined(code))),
      once: Effect.map(
        CurrentSession.once(Basket, { when: Option.isNone, run: () => open, lease: "1 day" }),
        (basket) => (request.basket = Option.getOrUndefined(basket))
      ),
      token: Effect.map(Csrf.token, (token) => (request.token = token)),
      verify: Csrf.verify(request.token),
      rotate: CurrentSession.cycleKey,
      clear: CurrentSession.clear,
      seed: Effect.andThen(write, CurrentSession.merge({ code: request.browser, language: request.id })),
      login: request.givenCode
        ? accounts.finishLogin(request.givenCode, useCode)
        : Effect.flatMap(authenticated, login),
      begin: Effect.flatMap(authenticated, accounts.beginLogin),
      change: Effect.suspend(() =>
        accounts.changePassword({ current: (request.form.current ??= known), password: request.form.next })
      ),
      reset: Effect.gen(function* () {
        const token = yield* accounts.token((yield* authenticated).user, { purpose: "reset" })
        yield* accounts.resetPassword(token, request.form.next)
      }),
      logout: auth.logout,
      farewell: Effect.andThen(auth.logout, CurrentSession.set("notice", "bye")),
      revoke: Effect.suspend(() => {
        const revoke = UserSessions.revokeAll(idOf(request.user))
        return features.isNamed ? Named.withStore(revoke) : revoke
      }),
      password: Effect.flatMap(auth.requireUser(), (user) => {
        request.changed = user.account
        hashes[user.account] += "+"
        return auth.updateSessionAuthHash({ ...user, hash: hashes[user.account] })
      })
    }
  }

  /** Answers a request, and notes on it what it saw. */
  const appFor = (request) => {
    const handler = Effect.gen(function* () {
      yield* gate("first touch")
      // The login form of the docs does not read the session before it logs in.
      if (request.looks) {
        const accounts = (yield* users).flatMap(Option.toArray).map(({ account }) => account)
        request.saw = accounts.join(" and ") || null
        request.log = yield* CurrentSession.get(Log)
        request.language = Option.getOrUndefined(yield* CurrentSession.get("language"))
        yield* gate("handler")
      }
      yield* actionsFor(request)[request.kind]
      yield* gate("response")
      return HttpServerResponse.empty({ status: 200 })
    }).pipe(Effect.catch(HttpServerRespondable.toResponse))
    const isNamed = features.isNamed && !request.isBystander
    return SessionMiddleware.make()(isNamed ? Named.middleware()(Named.use(handler)) : handler)
  }

  // Beside a named session there is a main one, with a store of its own.
  const [mainDriver, countsDriver] = [newDriver(), newDriver()]
  const storesOver = (driver, [secret, ...secretFallbacks]) => {
    const absoluteAge = features.absoluteAge && `${features.absoluteAge} millis`
    const expiry = { age: `${age} millis`, absoluteAge, ...features.sliding }
    const options = { secret, secretFallbacks, expiry, limits: { timeout: "1 day" } }
    if (!features.isNamed) return engineOver(driver, options)
    return Layer.merge(engineOver(mainDriver), Named.layer(engineOver(driver, { ...options, namespace: "named" })))
  }

  const nodeOver = (driver, secrets) =>
    Layer.merge(storesOver(driver, secrets), Layer.provide(Throttle.layer({ limit: 20 }), engineOver(countsDriver)))

  const cookieName = features.isNamed ? "__Host-sessionid-named" : "__Host-sessionid"
  return { appFor, cookieName, nodeOver, state }
}
