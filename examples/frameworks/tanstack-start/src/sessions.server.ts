import { redirect } from "@tanstack/react-router"
import { SessionHost } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"

const error = (status: number, text: string) => new Response(text, { status })
export const sessions = SessionHost.make("app", StoreUrl.layer(), { redirect: (href) => redirect({ href }), error })
