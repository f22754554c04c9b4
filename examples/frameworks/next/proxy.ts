import { NextResponse } from "next/server"
import { sessions } from "./sessions.ts"

export const proxy = sessions.proxy(NextResponse.next)
export const config = { matcher: ["/((?!_next/|favicon.ico|health).*)"] }
