import { describe, Effect, expect, it, Option, Redacted } from "#test/effect"
import { Auth, Password } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { loadPackage } from "../../src/password/hasher.js"
import { site, withLogs } from "../support/http.js"

const weak = Password.pbkdf2({ iterations: 1 })
const strong = Password.scrypt({ cost: 16, parallelism: 1 })

describe("hashes from elsewhere", () => {
  // Each was made by the library that it is named for.
  it.effect.each([
    ["argon2", "$argon2id$v=19$m=64,t=2,p=4$lxQbmtQGe8VEmRWdgJmgwQ$Aq0EWRsMYnT0yXbaUnMA/eZy9ZH9QOkvCHNIsDKt238"],
    [
      "argon2 (i, 1.0)",
      "$argon2i$v=16$m=64,t=2,p=4$eUF4QHRWWmqIl5WLxPRwCA$3BALBOulUrl+1Y20taXTpxub1DqsidpJv2vMmdDN7UY"
    ],
    ["argon2-cffi (1.0, less its version)", "argon2$argon2i$m=8,t=1,p=1$c2FsdHNhbHRzYWx0$C9cfcwWUF2g5HqyK6gR2aQ"],
    ["bcrypt", "$2b$04$fdvBAYQpz/1aYP6JwOcZzO7WgHvGe7BLQVpz3OCY9LZLX9oyelJA2"],
    ["bcrypt (2a)", "$2a$04$qq3poRkR05RL1FAwwX51d.91ZTLVBm44fTedJAi4Hn3Y68qMuclfa"],
    ["bcrypt, relabelled as PHP does", "$2y$04$fdvBAYQpz/1aYP6JwOcZzO7WgHvGe7BLQVpz3OCY9LZLX9oyelJA2"],
    ["bcryptjs", "$2b$04$a3jPziZfAGnFzusGr5SB1O2iWlgN6UakJfEQNaSD/4gdCg4Cpxgou"]
  ])("a hash from %s matches its password alone", ([, stored]) =>
    Effect.gen(function* () {
      expect(yield* Password.verify("pässword", stored)).toBe(true)
      expect(yield* Password.verify("password", stored)).toBe(false)
    })
  )

  it.effect("a password of 260 bytes matches the $2a$ hash that Python's bcrypt made of it", () =>
    Effect.gen(function* () {
      const stored = "$2a$04$91ROSUYrx8l2DvyzlBQ1lO9wEXo8ke2kueXSxF6/luAwiZpGhMjKu"
      expect(yield* Password.verify("0123456789".repeat(26), stored)).toBe(true)
    })
  )

  it.effect("a long password matches the bcrypt hash that cut it short", () =>
    Effect.gen(function* () {
      const stored = "$2b$04$ElF2D7uaQQ5R1FIiHb94YO5wVQnEhS1L0tqGxDWXy7MGehbiMJA/."
      expect(yield* Password.verify("pässword".repeat(20), stored)).toBe(true)
    })
  )
})

describe("a hash that cannot be checked", () => {
  const bcrypt = "$2b$04$fdvBAYQpz/1aYP6JwOcZzO7WgHvGe7BLQVpz3OCY9LZLX9oyelJA2"

  it.effect.each([
    [bcrypt, [strong], "Add Password.bcrypt() to hashers"],
    ["md5$somesalt$0123456789abcdef", undefined, "Write a Password.Hasher for md5"],
    ["hunter2$is-the-password-itself", undefined, "Write a Password.Hasher for its kind"],
    [bcrypt.replace("04", "31"), undefined, "cost is out of bounds"],
    [bcrypt.slice(0, 50), undefined, "damaged"],
    ["$argon2id$v=19$m=4000000000,t=2,p=1$c2FsdHNhbHQ$c2FsdHNhbHQ", undefined, "cost is out of bounds"],
    ["$argon2id$v=19$m=64,t=2,p=1$$$$$$", undefined, "damaged"],
    ["pbkdf2_sha1$9999999999$salt$key", undefined, "cost is out of bounds"]
  ])("%s is logged with the cure, and not quoted", ([stored, hashers, cure]) =>
    withLogs(function* (lines) {
      expect(yield* Password.verify("pässword", stored, hashers)).toBe(false)
      expect(lines).toEqual([expect.stringContaining(cure)])
      expect(lines[0]).not.toContain(stored.slice(-8))
      expect(lines[0]).not.toContain("hunter2")
    })
  )

  it.effect("a missing package is named with the line that installs it", () =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(loadPackage("@node-rs/absent"))
      expect(error.message).toMatch(/^@node-rs\/absent .* Run: npm install @node-rs\/absent$/s)
    })
  )

  it.effect("having no password is no fault, and is not logged", () =>
    withLogs(function* (lines) {
      for (const stored of [null, undefined, "", "!unusable"]) expect(yield* Password.verify("", stored)).toBe(false)
      expect(lines).toEqual([])
    })
  )
})

describe("each hasher", () => {
  const argon2 = (options) => Password.argon2({ memoryCost: 16, parallelism: 1, ...options })

  it.effect.each([
    ["scrypt", strong, Password.scrypt({ cost: 32, parallelism: 1 })],
    ["pbkdf2", weak, Password.pbkdf2({ iterations: 2 })],
    ["argon2", argon2(), argon2({ timeCost: 3 })],
    ["bcrypt", Password.bcrypt({ cost: 4 }), Password.bcrypt({ cost: 5 })]
  ])("%s salts its hashes, and finds only the weaker ones outdated", ([, cheaper, dearer]) =>
    Effect.gen(function* () {
      const cheap = yield* Password.hash("right", [cheaper, dearer])
      const dear = yield* Password.hash("right", [dearer])
      expect(yield* Password.hash("right", [cheaper])).not.toBe(cheap)
      expect(yield* Password.verify(Redacted.make("right"), cheap, [dearer])).toBe(true)
      expect(yield* Password.verify("wrong", cheap, [dearer])).toBe(false)
      expect(dearer.isOutdated(cheap)).toBe(true)
      expect(dearer.isOutdated(dear)).toBe(false)
      expect(cheaper.isOutdated(dear)).toBe(false)
    })
  )

  it.effect("finds a plain hash outdated when it writes for Django", () =>
    Effect.gen(function* () {
      expect(argon2({ form: "django" }).isOutdated(yield* argon2().hash("a"))).toBe(true)
      const plain = yield* Password.bcrypt({ cost: 4 }).hash("a")
      expect(Password.bcrypt({ cost: 4, form: "django" }).isOutdated(plain)).toBe(true)
    })
  )

  it("refuses a bad set-up at once", () => {
    expect(() => Password.scrypt({ cost: 1000 })).toThrow(/cost must be a power of two/)
    expect(() => Password.pbkdf2({ iterations: 0 })).toThrow(/iterations is 0/)
    expect(() => Password.pbkdf2({ digest: "md5" })).toThrow(/sha256, sha1/)
    expect(() => Password.bcrypt({ form: "Django" })).toThrow(/plain, django, django-sha256/)
    expect(() => Password.backend({ hashers: [] })).toThrow(/hashers must be a list/)
    expect(() => Password.backend({ hashers: [Password.scrypt] })).toThrow(/hashers must be a list/)
    expect(() => Password.backend({ hashers: [strong], algorithm: "scrypt" })).toThrow(/cannot be given with hashers/)
    expect(() => Password.backend({ identifier: "password" })).toThrow(/identifier/)
  })
})

/** One user, whose hash is outdated, on a real server. `store` is the conditional write that the docs ask for. */
const setUp = (options = () => ({})) =>
  Effect.gen(function* () {
    const row = { id: "ada", hash: yield* weak.hash("right") }
    const events = []
    const find = (name) => Effect.sync(() => (name === "ada" ? Option.some({ ...row }) : Option.none()))
    const store = (user, hash) =>
      Effect.sync(() => {
        if (row.hash === user.hash) row.hash = hash
      })
    const backend = Password.backend({
      findByUsername: find,
      findById: find,
      passwordHash: (user) => user.hash,
      hashers: [strong, weak],
      ...options({ row, store })
    })
    const onEvent = (event) => Effect.sync(() => events.push(event))
    const auth = Auth.make({ backends: [backend], id: (user) => user.id, onEvent })
    const { browser } = yield* site(MemoryStore.layer())
    const isIn = (visit) => Effect.map(visit(Effect.map(auth.getUser, Option.isSome)), ({ body }) => body)
    const attempt = (password) =>
      Effect.gen(function* () {
        const visit = browser()
        const found = auth.authenticate({ username: "ada", password })
        yield* visit(Effect.flatMap(found, Option.match({ onNone: () => Effect.void, onSome: auth.login })))
        return visit
      })
    return { attempt, auth, browser, events, isIn, row }
  })

describe("an outdated hash", () => {
  it.effect("is replaced once, by a right password alone, and that login holds", () =>
    Effect.gen(function* () {
      const { attempt, isIn, row } = yield* setUp(({ store }) => ({ upgradeHash: store }))
      expect(yield* isIn(yield* attempt("wrong"))).toBe(false)
      expect(row.hash).toMatch(/^pbkdf2/)
      const first = yield* attempt("right")
      expect(row.hash).toMatch(/^scrypt\$16\$/)
      const second = yield* attempt("right")
      expect([yield* isIn(first), yield* isIn(second)]).toEqual([true, true])
    })
  )

  it.effect("stays when the hook fails, which is logged and does not stop the login", () =>
    withLogs(function* (lines) {
      const { attempt, isIn } = yield* setUp(() => ({ upgradeHash: () => Effect.fail(new Error("read-only")) }))
      expect(yield* isIn(yield* attempt("right"))).toBe(true)
      expect(lines).toEqual([expect.stringContaining("could not be replaced (read-only)")])
    })
  )

  it.effect.each([
    ["another login with the same password, both logins hold", "right", true],
    ["a change of password, the old password opens nothing", "changed", false]
  ])("when it is first replaced by %s", ([, rival, holds]) =>
    Effect.gen(function* () {
      const theirs = yield* strong.hash(rival)
      const { attempt, isIn, row } = yield* setUp(({ store }) => ({
        upgradeHash: (user, hash) => Effect.andThen(store(user, theirs), store(user, hash))
      }))
      expect(yield* isIn(yield* attempt("right"))).toBe(holds)
      expect(row.hash).toBe(theirs)
    })
  )
})

describe("the backend", () => {
  it.effect("says so when the credentials' fields have other names", () =>
    withLogs(function* (lines) {
      const { auth } = yield* setUp()
      yield* auth.authenticate({ username: "ada", password: "wrong" })
      expect(lines).toEqual([])
      expect(Option.isNone(yield* auth.authenticate({ email: "ada", password: "right" }))).toBe(true)
      expect(lines).toEqual([expect.stringMatching(/email.*password.*username.*identifier/)])
      expect(lines[0]).not.toMatch(/ada|right/)
    })
  )

  it.effect("finds the user by the field that it is told, which a failed login keeps", () =>
    Effect.gen(function* () {
      const { auth, events } = yield* setUp(() => ({ identifier: "handle" }))
      expect(Option.isSome(yield* auth.authenticate({ handle: "ada", password: Redacted.make("right") }))).toBe(true)
      yield* auth.authenticate({ handle: "ada", password: "wrong" })
      expect(events).toEqual([{ _tag: "LoginFailed", credentials: { handle: "ada", password: "<redacted>" } }])
    })
  )

  it.effect.each([[null], [undefined]])("keeps a user whose hash is %s logged in until they get a password", ([none]) =>
    Effect.gen(function* () {
      const { attempt, auth, browser, isIn, row } = yield* setUp()
      const withPassword = yield* attempt("right")
      row.hash = none
      expect([yield* isIn(withPassword), yield* isIn(yield* attempt(""))]).toEqual([false, false])
      const visit = browser()
      yield* visit(auth.login({ user: { ...row } }))
      expect(yield* isIn(visit)).toBe(true)
      row.hash = yield* strong.hash("first")
      expect(yield* isIn(visit)).toBe(false)
    })
  )
})
