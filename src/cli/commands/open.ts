// Opens the store that a command works on, without creating anything.
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import { layerReadingOnly } from "../../driver/probe.js"
import * as Serializer from "../../format/Serializer.js"
import type { SessionStore } from "../../store/SessionStore.js"
import { readAddress } from "../../url/storeAddress.js"
import * as StoreUrl from "../../url/StoreUrl.js"
import { CommandError } from "../output.js"

/** The store, with the rich serializer, which also reads JSON and so suits a server with either. */
export const open = (options: StoreUrl.Options): Layer.Layer<SessionStore, Error> =>
  Layer.unwrap(
    Effect.gen(function* () {
      const { scheme } = yield* readAddress(options.url)
      if (scheme === "memory") {
        const message = "The memory engine lives inside your server, out of this command's reach."
        return yield* new CommandError({ message })
      }
      // A mistyped path or table name must fail, and not leave an empty one behind.
      const store = StoreUrl.layer({ ...options, createTable: false, serializer: Serializer.rich() })
      return Layer.provide(store, layerReadingOnly)
    })
  )
