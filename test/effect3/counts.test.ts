// The throttle's records, as a node of the first release sees them.
import { Effect, expect, it } from "#test/effect"
import * as FileStore from "effect-session/FileStore"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { answerOf, bank } from "../accounts/bank.js"
import { scratch, secret } from "../support/engines.js"
import { unpackRelease1 } from "../support/release1.js"

it.live("release 1 neither lists nor revokes a count", () =>
  Effect.gen(function* () {
    const options = { secret, directory: scratch() }
    const { browser, logIn } = yield* bank({ engine: FileStore.layer(options), throttle: { limit: 1 } })
    yield* browser()(logIn("ada", "guess"))
    const release = unpackRelease1()
    const { exports } = JSON.parse(readFileSync(join(release, "package.json"), "utf8"))
    const load = (name) => Effect.promise(() => import(/* @vite-ignore */ join(release, exports[name])))
    const [{ UserSessions }, { layer }] = yield* Effect.all([load("."), load("./FileStore")])
    const ended = Effect.all([UserSessions.list("ada"), UserSessions.revokeEveryone])
    expect([yield* Effect.provide(ended, layer(options)), yield* answerOf(browser()(logIn("ada")))]).toEqual([
      [[], 0],
      429
    ])
  })
)
