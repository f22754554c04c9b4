// What the first release stored, which every release must open. Add a fixture for a new format; never edit this one.
import {
  BigDecimal,
  DateTime,
  describe,
  Duration,
  Effect,
  expect,
  it,
  Layer,
  Option,
  Schema,
  SqlClient
} from "#test/effect"
import { Auth, Csrf, CurrentSession, Password, Serializer, UserSessions } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { writeFileSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import first from "../fixtures/formats-1.json"
import { has, scratch, unique, urls } from "../support/engines.js"
import { site } from "../support/http.js"
import { redisCli } from "../support/servers.js"
import { clientAt, databases } from "../support/sql.js"

class Money extends Schema.Class("Money")({ cents: Schema.BigInt }) {}

const rich = {
  all: [
    new Date(5),
    2n ** 70n,
    new Map([[1, new Set(["a"])]]),
    new Uint8Array([0, 255]),
    new URL("https://a.example/")
  ],
  odd: [undefined, NaN, -Infinity, -0, ["Date", "5"]],
  effect: [BigDecimal.make(150n, 2), Duration.millis(7), Duration.nanos(9n), Option.some(1), Option.none()],
  times: [DateTime.makeUnsafe(5), DateTime.makeZonedUnsafe(5, { timeZone: "Asia/Tokyo" })],
  price: new Money({ cents: 5n })
}

const find = (id) => Effect.succeedSome({ id, hash: first.passwordHashes[0] })
const backend = Password.backend({ findByUsername: find, findById: find, passwordHash: (user) => user.hash })
const auth = Auth.make({ backends: [backend], id: (user) => user.id })

/** Presents a sample's cookies to an engine, and checks that all of the session is there and can be saved. */
const opens = (sample, options, lists = true) =>
  Effect.gen(function* () {
    const serializer = sample.data === "rich" ? Serializer.rich({ classes: { Money } }) : undefined
    const { browser, run } = yield* site(
      StoreUrl.layer({ secret: first.secret, createTable: false, namespace: sample.namespace, serializer, ...options })
    )
    let seen
    const read = Effect.all([CurrentSession.entries, auth.requireUser(), CurrentSession.expiryDate()])
    const handler = Effect.all([
      Effect.map(
        read,
        ([entries, { id }, ends]) => void (seen = [Object.fromEntries(entries), id, DateTime.toEpochMillis(ends)])
      ),
      Csrf.verify(sample.csrfToken),
      CurrentSession.set("saved", true)
    ])
    if (lists) expect(yield* run(UserSessions.list("7"))).toMatchObject([{ device: { name: "laptop" } }])
    expect((yield* browser(new Map(Object.entries(sample.cookies)))(handler)).status).toBe(200)
    expect(seen).toEqual([sample.data === "rich" ? rich : sample.data, "7", first.deadline])
  })

describe.each(first.records)("a $name record", (sample) => {
  const value = `${first.deadline}:${sample.text}`

  for (const { dialect, skip, url } of databases) {
    it.live.skipIf(skip)(`in ${dialect}`, () =>
      Effect.gen(function* () {
        const [table, address] = [unique(), url()]
        const sql = yield* Effect.provide(SqlClient.SqlClient, yield* Layer.build(clientAt(address)))
        for (const statement of first.ddl[dialect]) yield* sql.unsafe(statement.replaceAll("sessions", table))
        const date = first.expireDate[dialect]
        yield* sql`INSERT INTO ${sql(table)} VALUES (${sample.id}, ${sample.text}, ${date}, '7')`
        yield* opens(sample, { url: address, table })
      })
    )
  }

  it.live("in a file", () => {
    const directory = scratch()
    writeFileSync(join(directory, `session-${sample.id}`), value)
    return opens(sample, { url: `file:${directory}` })
  })

  it.live.skipIf(!has.redis)("in Redis", () =>
    Effect.gen(function* () {
      const cli = (...args) => Effect.promise(() => redisCli(new URL(urls.redis).port, "-n", "9", ...args))
      yield* Effect.all([cli("FLUSHDB"), cli("SET", `session:${sample.id}`, value)])
      yield* cli("ZADD", "session:user:7", String(first.deadline), sample.id)
      yield* opens(sample, { url: `${urls.redis}/9` })
    })
  )

  it.live.skipIf(!has.memcached)("in memcached", () =>
    Effect.gen(function* () {
      const command = `set session:${sample.id} 0 0 ${value.length}\r\n${value}\r\n`
      yield* Effect.promise(() => text(connect(new URL(urls.memcached).port, "127.0.0.1").end(command)))
      yield* opens(sample, { url: urls.memcached }, false)
    })
  )
})

it.live.each(first.cookies)("a cookie session, $name", (sample) => opens(sample, { url: "cookie:" }, false))

it.effect.each(first.passwordHashes)("the password hash %s", (hash) =>
  Effect.map(Password.verify(first.password, hash), (matches) => expect(matches).toBe(true))
)
