"""What a fit returns, its report and its exports."""
