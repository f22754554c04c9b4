import { Effect, expect, it, Layer } from "#test/effect"
import { Session, SessionStore } from "effect-session"
import * as FileStore from "effect-session/FileStore"
import * as fs from "node:fs"
import { join } from "node:path"
import { withLock } from "../../../src/engines/file/fileLock.js"
import { dataAt } from "../../../src/testing/conformance/harness.js"
import { scratch, secret } from "../../support/engines.js"

const test = (title, body) =>
  it.live(title, () => {
    const directory = scratch()
    return Effect.provide(
      Effect.gen(() => body(directory)),
      FileStore.layer({ secret, directory })
    )
  })

test("keeps a private file for a session, one for its old key's marker, and nothing else", function* (directory) {
  yield* SessionStore.save(Session.cycleKey(yield* SessionStore.save(yield* SessionStore.create())))
  const files = fs.readdirSync(directory)
  const expected = [expect.stringMatching(/^session-[0-9a-f]{64}$/), 0o600]
  expect(files.map((name) => [name, fs.statSync(join(directory, name)).mode & 0o777])).toEqual([expected, expected])
})

test("fails at start-up where it cannot write", function* (directory) {
  fs.writeFileSync(join(directory, "file"), "")
  for (const path of [join(directory, "missing"), join(directory, "file"), undefined]) {
    expect((yield* Effect.flip(Layer.build(FileStore.layer({ secret, directory: path })))).message).toContain(
      "SESSION_FILE_PATH"
    )
  }
})

test("a directory that disappears is an outage, not a logout", function* (directory) {
  const { key } = yield* SessionStore.create()
  fs.renameSync(directory, `${directory}.away`)
  expect((yield* Effect.flip(SessionStore.load(key)))._tag).toBe("SessionStoreError")
})

test("takes over from a stalled writer, which then cannot write", function* (directory) {
  const session = yield* SessionStore.create()
  const [name] = fs.readdirSync(directory)
  const run = Effect.runPromiseWith(yield* Effect.context())
  const stalled = withLock(directory, name, new AbortController().signal, async (own) => {
    fs.writeFileSync(join(own, "record"), "late")
    await run(SessionStore.save(Session.set(session, "a", 1)))
    fs.renameSync(join(own, "record"), join(directory, name))
  })
  yield* Effect.promise(() => expect(stalled).rejects.toThrow(/ENOENT/))
  expect(yield* dataAt(session.key)).toEqual({ a: 1 })
})

test("sweeps expired sessions and old leftovers, and no one else's files", function* (directory) {
  yield* SessionStore.save(Session.setExpiry(Session.empty, -1))
  for (const name of ["notes.txt", "session-handbook", ".effect-session-old", ".effect-session-new"])
    fs.writeFileSync(join(directory, name), "")
  fs.utimesSync(join(directory, ".effect-session-old"), 0, 0)
  expect([yield* SessionStore.clearExpired, fs.readdirSync(directory).sort()]).toEqual([
    1,
    [".effect-session-new", "notes.txt", "session-handbook"]
  ])
})
