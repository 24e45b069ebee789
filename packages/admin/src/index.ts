export * from "./api.js"
export * from "./insights.js"
export * from "./reports.js"
