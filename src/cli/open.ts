// Opens the store that a command works on, without creating anything.
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import { existsSync } from "node:fs"
import { resolve } from "node:path"
import { layerReadingOnly } from "../engines/probe.js"
import * as Serializer from "../format/Serializer.js"
import type { SessionStore } from "../store/SessionStore.js"
import { dialectOf, readAddress } from "../url/storeAddress.js"
import * as StoreUrl from "../url/StoreUrl.js"
import { CommandError } from "./CommandError.js"

/** Refuses a store that the command cannot reach, or that opening would create. */
export const checkReachable = (options: StoreUrl.Options): Effect.Effect<void, Error> =>
  Effect.gen(function* () {
    const address = yield* readAddress(options.url)
    if (address.scheme === "memory") {
      const message = "The memory engine lives inside your server, out of this command's reach."
      return yield* new CommandError({ message })
    }
    // SQLite's drivers create a file that is missing, so a mistyped path would leave an empty database behind.
    if (dialectOf(address) === "sqlite" && address.rest !== "" && !existsSync(address.rest)) {
      const maker = address.django ? "Django's migrations" : "`npx effect-session migrate`"
      const message = `There is no SQLite database at ${resolve(address.rest)}. Correct the path, or run ${maker}.`
      return yield* new CommandError({ message })
    }
  })

/** The store, with the rich serializer, which also reads JSON and so suits a server with either. */
export const open = (options: StoreUrl.Options): Layer.Layer<SessionStore, Error> =>
  Layer.unwrap(
    Effect.as(
      checkReachable(options),
      Layer.provide(StoreUrl.layer({ ...options, createTable: false, serializer: Serializer.rich() }), layerReadingOnly)
    )
  )
