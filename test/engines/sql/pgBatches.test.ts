import {
  describe,
  Effect,
  expect,
  Fiber,
  it,
  Latch,
  Layer,
  Option,
  Result,
  SqlClient,
  withStatementTransformer
} from "#test/effect"
import { Session, SessionStore } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { has, secret, unique, urls } from "../../support/engines.js"
import { clientAt } from "../../support/sql.js"

const together = { concurrency: "unbounded" }
const numberIn = (session) => Option.getOrNull(Session.get(session, "n"))
const save = (session, n) => SessionStore.save(Session.set(session, "n", n))
const stored = (sessions) =>
  Effect.forEach(
    sessions,
    ({ key }) => Effect.map(Effect.flatMap(SessionStore.load(key), Effect.fromOption), numberIn),
    together
  )

const test = (title, body) =>
  it.live(title, () => {
    const [table, statements] = [unique(), []]
    return Effect.gen(function* () {
      const sessions = yield* Effect.replicateEffect(SessionStore.create({ n: 0 }), 5)
      statements.length = 0
      yield* body({ sql: yield* SqlClient.SqlClient, table, sessions, statements })
    }).pipe(
      Effect.provide(Layer.provideMerge(SqlStore.layer({ secret, table }), clientAt(urls.postgres))),
      withStatementTransformer((statement) =>
        Effect.sync(() => (statements.push(statement.compile()[0].split(" ")[0]), statement))
      )
    )
  })

describe.skipIf(!has.postgres)("PostgreSQL's batches", () => {
  test("the saves of one turn are one statement, and so are the loads", function* ({ sessions, statements }) {
    yield* Effect.forEach(sessions, save, together)
    expect([yield* stored(sessions), statements]).toEqual([
      [0, 1, 2, 3, 4],
      ["UPDATE", "SELECT"]
    ])
  })

  test("a stale or ended session in a batch gets its own answer", function* ({ sessions }) {
    yield* save(sessions[1], 10)
    yield* SessionStore.delete(sessions[2].key)
    const add = (session) => Effect.result(SessionStore.save(Session.update(session, "n", ({ value }) => value + 1)))
    const results = yield* Effect.forEach(sessions, add, together)
    expect(results.map(Result.match({ onFailure: ({ reason }) => reason, onSuccess: numberIn }))).toEqual([
      1,
      11,
      "Ended",
      1,
      1
    ])
    expect(yield* SessionStore.exists(sessions[2].key)).toBe(false)
  })

  test("a row that someone has locked holds up no other session", function* ({ sessions, sql, table }) {
    const [locked, release] = [yield* Latch.make(), yield* Latch.make()]
    yield* save(sessions[0], "held")
    const lock = sql`SELECT 1 FROM ${sql(table)} ORDER BY expire_date DESC, length(session_data) DESC LIMIT 1 FOR UPDATE`
    yield* Effect.forkScoped(sql.withTransaction(Effect.all([lock, locked.open, release.await])))
    yield* locked.await
    const [held, ...free] = yield* Effect.forEach(sessions, (session) => Effect.forkChild(save(session, 7)))
    yield* Fiber.joinAll(free)
    expect(yield* stored(sessions)).toEqual(["held", 7, 7, 7, 7])
    yield* release.open
    expect(numberIn(yield* Fiber.join(held))).toBe(7)
  })

  test("a row that the database refuses fails alone", function* ({ sessions, sql, table }) {
    yield* sql`ALTER TABLE ${sql(table)} ADD CHECK (length(session_data) < 200)`
    const values = [1, "x".repeat(200), 1, 1, 1]
    const results = yield* Effect.forEach(
      sessions,
      (session, i) => Effect.isSuccess(save(session, values[i])),
      together
    )
    expect([results, yield* stored(sessions)]).toEqual([
      [true, false, true, true, true],
      [1, 0, 1, 1, 1]
    ])
  })
})
