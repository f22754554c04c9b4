import { Effect, Option } from "#test/effect"
import { Session, SessionStore, UserSessions } from "effect-session"
import * as fs from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { deleteUnlocked, withLock } from "../../../src/engines/file/fileLock.js"
import { randomKey } from "../../../src/format/key.js"
import { Store } from "../../../src/store/service.js"
import { has, scratch, secret } from "../../support/engines.js"
import { exec } from "../../support/servers.js"
import { started, storeAt } from "../../support/stores.js"

const draft = (data) => ({ data, savedAt: Date.now(), expiresAt: Date.now() + 60_000 })
const login = Effect.flatMap(Store, ({ records }) => records.insert(randomKey(), draft({ _auth_user_id: "ann" })))

it.skipIf(!has.mounts)("on a full disk it starts, logs out and sweeps; on a read-only one it says so", async () => {
  const { stdout } = await exec("unshare", [
    "-rm",
    process.execPath,
    "test/engines/file/smallDisk.js",
    scratch(),
    secret
  ])
  expect(JSON.parse(stdout.trim().split("\n").at(-1))).toEqual({
    save: expect.stringMatching(/could not save.*The disk is full\. Free some space/),
    logout: false,
    sweep: 1,
    left: [],
    readOnly: expect.stringMatching(/file system is read-only/)
  })
})

it("a writer that held the lock cannot undo a deletion that had no room to take it", async () => {
  const directory = scratch()
  fs.writeFileSync(join(directory, "session"), "old")
  const late = withLock(directory, "session", new AbortController().signal, async (own) => {
    fs.writeFileSync(join(own, "record"), "late")
    expect(await deleteUnlocked(directory, "session")).toBe(true)
    fs.renameSync(join(own, "record"), join(directory, "session"))
  })
  await expect(late).rejects.toThrow(/ENOENT/)
  expect(fs.readdirSync(directory)).toEqual([])
})

it("no odd file stops a sweep or a revocation", async () => {
  const directory = scratch()
  const store = await started(storeAt(`file:${directory}`))
  const odd = (digit) => join(directory, `session-${digit.repeat(64)}`)
  fs.mkdirSync(odd("0"))
  await exec("mkfifo", [odd("1")])
  fs.symlinkSync(odd("2"), odd("2"))
  fs.writeFileSync(odd("3"), "")
  fs.truncateSync(odd("3"), 3 * 2 ** 30)
  // An expired session whose lock can never be taken.
  fs.writeFileSync(odd("4"), "1:text")
  fs.writeFileSync(join(directory, `.effect-session-session-${"4".repeat(64)}.lock`), "")
  await store.run(Effect.andThen(login, SessionStore.save(Session.setExpiry(Session.empty, -1))))

  expect(await store.run(SessionStore.clearExpired)).toBe(1)
  expect(await store.run(UserSessions.revokeAll("ann"))).toBe(1)
  expect(store.logs.join()).toMatch(/1 of the session files could not be used \(ELOOP\)/)
})

it("a rotated key's marker is no longer its user's session", async () => {
  const directory = scratch()
  const store = await started(storeAt(`file:${directory}`))
  const found = await store.run(Effect.flatMap(login, ({ key }) => SessionStore.load(key)))
  await store.run(SessionStore.save(Session.cycleKey(Option.getOrThrow(found))))
  expect(fs.readdirSync(directory)).toHaveLength(2)
  expect(await store.run(UserSessions.list("ann"))).toHaveLength(1)
})
