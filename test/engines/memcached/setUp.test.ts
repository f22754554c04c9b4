import { Effect } from "#test/effect"
import { SessionStore } from "effect-session"
import { randomBytes } from "node:crypto"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { has, scratch, urls } from "../../support/engines.js"
import { owned } from "../../support/history.js"
import { freePort, startMemcached } from "../../support/servers.js"
import { refusalOf, started, storeAt } from "../../support/stores.js"

describe.skipIf(!has.memcached)("memcached at start-up", () => {
  it("names the dead one among its servers, whichever keys it would hold", async () => {
    for (let attempt = 0; attempt < 8; attempt++) {
      const dead = `127.0.0.1:${await freePort()}`
      expect(await refusalOf(storeAt(`${urls.memcached},${dead}`))).toMatch(RegExp(`Nothing listens.*is ${dead}\\.$`))
    }
  })

  it("refuses a server with no compare-and-swap", async () => {
    const { url } = await owned(startMemcached("-C"))
    expect(await refusalOf(storeAt(url))).toMatch(/compare-and-swap turned off\. Start it without -C/)
  })

  it("refuses a server that wants a password", async () => {
    const users = join(scratch(), "users")
    writeFileSync(users, "app:hunter2\n")
    const { url } = await owned(startMemcached("-Y", users))
    expect(await refusalOf(storeAt(url))).toMatch(/asks for a password/)
  })

  it("says when it is out of memory, and still ends sessions", async () => {
    const { url } = await owned(startMemcached("-M", "-m", "2", "-I", "512k"))
    const store = await started(storeAt(url))
    const { key } = await store.run(SessionStore.create())
    const fill = Effect.replicateEffect(SessionStore.create({ text: randomBytes(30_000).toString("hex") }), 500)
    expect((await store.failure(fill)).message).toMatch(/out of memory, and may not evict/)
    await store.run(SessionStore.delete(key))
    expect(await store.run(SessionStore.exists(key))).toBe(false)
  })
})
