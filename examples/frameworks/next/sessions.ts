import { Csrf, SessionHost } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { cookies, headers } from "next/headers"
import { redirect } from "next/navigation"

export const sessions = SessionHost.make("app", StoreUrl.layer(), { cookies, headers, redirect, prepare: Csrf.token })
