// A browser's client for api.ts.
import { FetchHttpClient, HttpApiClient } from "@effect/platform"
import { Effect } from "effect"
import { api } from "./api.js"

export const connect = (baseUrl: string) =>
  HttpApiClient.make(api, { baseUrl }).pipe(
    Effect.provide(FetchHttpClient.layer),
    Effect.provideService(FetchHttpClient.RequestInit, { credentials: "include" })
  )
