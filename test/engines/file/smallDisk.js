// Runs a FileStore on a small disk of its own, and prints what happened. It needs a mount namespace to itself.
import { Effect } from "effect"
import { Session, SessionStore } from "effect-session"
import * as FileStore from "effect-session/FileStore"
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"

const [directory, secret] = process.argv.slice(2)
// Each call starts the store anew, as the command does.
const run = (effect) =>
  Effect.runPromise(
    Effect.match(Effect.provide(effect, FileStore.layer({ secret, directory })), {
      onFailure: ({ message }) => message,
      onSuccess: (value) => value
    })
  )

let fillers = 0
const fill = () => {
  try {
    for (;;) fs.writeFileSync(`${directory}/filler${fillers++}`, "")
  } catch (error) {
    if (error.code !== "ENOSPC") throw error
  }
}

execFileSync("mount", ["-t", "tmpfs", "-o", "size=1m,nr_inodes=32", "tmpfs", directory])
const { key } = await run(SessionStore.create())
await run(SessionStore.save(Session.setExpiry(Session.empty, -1)))

const results = {}
fill()
results.save = await run(SessionStore.create())
results.logout = await run(Effect.andThen(SessionStore.delete(key), SessionStore.exists(key)))
fill()
results.sweep = await run(SessionStore.clearExpired)
results.left = fs.readdirSync(directory).filter((name) => !name.startsWith("filler"))
execFileSync("mount", ["-o", "remount,ro,bind", directory])
results.readOnly = await run(Effect.void)
console.log(JSON.stringify(results))
