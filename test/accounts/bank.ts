// A site with accounts, on two nodes that share a store and a user table. Its hasher is quick, and counts its checks.
import { Effect, Layer, Option } from "#test/effect"
import { Accounts, Auth, Password, Throttle } from "effect-session"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { site } from "../support/http.js"

/** `state.before(name)` runs ahead of each check of a password, write of a hash and call to the default store. */
export const bank = ({ auth: authOptions, engine, throttle, throttleEngine } = {}) =>
  Effect.gen(function* () {
    const state = { checks: 0, salt: 0, codes: new Set(["111111", "222222"]), before: () => Effect.void }
    const before = (name) => Effect.suspend(() => state.before(name))
    const users = Object.fromEntries(
      ["ada", "bob"].map((id) => [id, { id, email: `${id}@example.com`, hash: `0$${id}'s`, isActive: true }])
    )
    const hasher = {
      recognizes: () => true,
      hash: (password) => Effect.sync(() => `${++state.salt}$${password}`),
      verify: (password, hash) => Effect.map(before("verify"), () => (state.checks++, hash.split("$")[1] === password)),
      isOutdated: () => false
    }
    const find = (test) => Effect.map(before("find"), () => Option.fromNullishOr(Object.values(users).find(test)))
    const backend = Password.backend({
      identifier: "email",
      findByUsername: (email) => find((user) => user.email === email.toLowerCase()),
      findById: (id) => find((user) => user.id === id),
      passwordHash: (user) => user.hash,
      isActive: (user) => user.isActive,
      replaceHash: (user, hash) =>
        Effect.gen(function* () {
          yield* before("write")
          if (users[user.id].hash === user.hash) users[user.id] = { ...users[user.id], hash }
          yield* before("written")
        }),
      hashers: [hasher]
    })
    const auth = Auth.make({ backends: [backend], id: (user) => user.id, ...authOptions })
    const accounts = Accounts.make(auth, { username: (user) => user.email, address: (user) => user.email })

    const driver = newDriver()
    const store = engine ?? engineOver(intercept(driver, (name, call) => Effect.andThen(before(name), call)))
    const layer = throttleEngine
      ? Layer.merge(store, Layer.provide(Throttle.layer(throttle), throttleEngine))
      : Layer.provideMerge(Throttle.layer(throttle), store)
    const nodes = [yield* site(layer), yield* site(layer)]

    const check = (name, password, options) =>
      accounts.authenticate({ email: name.includes("@") ? name : `${name}@example.com`, password }, options)
    const logIn = (name, password = `${name}'s`, options) =>
      Effect.flatMap(check(name, password, options), (found) =>
        Option.isSome(found) ? Effect.as(accounts.login(found.value), "in") : Effect.succeed("wrong")
      )
    const begin = (name, more) =>
      Effect.flatMap(check(name, `${name}'s`), (found) => accounts.beginLogin({ ...Option.getOrThrow(found), ...more }))
    // As with TOTP, a code works once.
    const useCode = (_, code) => Effect.map(before("code"), () => state.codes.delete(code))
    const finish = (code) => Effect.as(accounts.finishLogin(code, useCode), "in")
    const userOf = (visit) =>
      Effect.map(visit(Effect.map(auth.getUser, (user) => Option.getOrNull(user)?.id ?? null)), ({ body }) => body)
    const visitor = (...steps) => Effect.tap(Effect.sync(nodes[0].browser), (visit) => visit(Effect.all(steps)))
    /** The same browser, whose requests go to the other node. */
    const elsewhere = (visit) => nodes[1].browser(visit.jar)
    /** A browser with the cookies that another has now. */
    const copyOf = (visit) => nodes[1].browser(new Map(visit.jar))
    const helpers = { begin, check, copyOf, elsewhere, finish, logIn, userOf, visitor }
    return { ...nodes[0], ...helpers, accounts, auth, driver, nodes, state, users }
  })

/** What a response says: its result, or else its status. */
export const answerOf = (response) => Effect.map(response, ({ body, status }) => (status === 200 ? body : status))

export const tally = (answers) => answers.reduce((counts, one) => ({ ...counts, [one]: (counts[one] ?? 0) + 1 }), {})
