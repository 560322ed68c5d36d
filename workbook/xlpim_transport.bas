Attribute VB_Name = "xlpim_transport"
' Everything that needs xlwings or desktop Excel itself. The other modules use plain VBA only.
Option Explicit
Option Private Module

#If Mac Then
#Else
    Private Declare PtrSafe Function FindWindowA Lib "user32" (ByVal className As String, ByVal title As String) As LongPtr
#End If

Private Const NOTE_START As String = "xlpim: "

' xlwings reads its settings from disk a dozen times to find the server, so it is kept.
Private server As Object

Public Function PimCallPython(arguments As Variant) As Variant
    #If Mac Then
        PimCallPython = PIM_FAILURE & "PIM formulas need Excel for Windows. On a Mac, use the Run SCR button."
    #Else
        Dim attempt As Long, fault As String
        ' A second attempt replaces a server that has stopped.
        For attempt = 1 To 2
            If server Is Nothing Then fault = SetUpFault()
            If fault <> "" Then Exit For
            On Error Resume Next
            If server Is Nothing Then Set server = XLPy()
            If Err.Number = 0 Then PimCallPython = server.CallUDF("xlpim.excel.bridge", "evaluate", (arguments))
            If Err.Number = 0 Then Exit Function
            If attempt = 2 Then fault = "Python did not answer. Run 'xlpim doctor' in a terminal." & vbLf & Err.Description
            On Error GoTo 0
            Set server = Nothing
        Next attempt
        PimCallPython = PIM_FAILURE & fault
    #End If
End Function

Public Sub PimRunPython(code As String)
    Dim fault As String
    fault = SetUpFault()
    If fault <> "" Then
        PimSay fault
    Else
        RunPython code
    End If
End Sub

Private Function SetUpFault() As String
    Dim installed As String
    installed = GetConfig("XLWINGS VERSION")
    If installed = "" Then
        SetUpFault = "xlpim is not set up on this computer. Run 'xlpim install' in a terminal, then restart Excel."
    ElseIf installed <> XLWINGS_VERSION Then
        SetUpFault = "This file's macros are for xlwings " & XLWINGS_VERSION & ", but " & installed & _
            " is installed. Close Excel and run: xlpim refresh """ & ThisWorkbook.Name & """"
    End If
End Function

' Value would cut a cell in currency format to four decimals.
Public Function PimValuesOf(area As Object) As Variant
    PimValuesOf = area.Value2
End Function

' The toolbar is also disabled while a workbook opens, so a dialog must be showing as well.
Public Function PimInWizard() As Boolean
    #If Mac Then
        PimInWizard = False
    #Else
        On Error Resume Next
        If FindWindowA("bosa_sdm_XL9", vbNullString) = 0 Then Exit Function
        PimInWizard = Not Application.CommandBars("Standard").Controls(1).Enabled
    #End If
End Function

' Puts the reason in a note on the calling cell, or clears an old one. A user's own note is left.
Public Sub PimShowReason(reason As String)
    Dim cell As Object
    On Error GoTo done
    If TypeName(Application.Caller) <> "Range" Then Exit Sub
    Set cell = Application.Caller.Cells(1, 1)
    If Not cell.Comment Is Nothing Then
        If Left$(cell.Comment.Text, Len(NOTE_START)) <> NOTE_START Then Exit Sub
        cell.Comment.Delete
    End If
    If reason <> "" Then
        cell.AddComment NOTE_START & reason
        cell.Comment.Shape.Width = 320
        cell.Comment.Shape.Height = 40 + Len(reason) \ 4
    End If
done:
End Sub

Public Sub PimSay(message As String)
    MsgBox message, vbInformation, "xlpim"
End Sub

Public Function PimAsk(question As String, suggested As String) As String
    PimAsk = InputBox(question, "xlpim", suggested)
End Function

' An empty string if the user cancels.
Public Function PimChooseFile(title As String) As String
    Dim chosen As Variant
    chosen = Application.GetOpenFilename(Title:=title)
    If VarType(chosen) = vbString Then PimChooseFile = chosen
End Function
